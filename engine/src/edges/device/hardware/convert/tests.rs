use proptest::prelude::*;

use super::*;

/// 32 x 16 and 4:2:2, red on the left and blue on the right, with no Huffman tables.
const MJPEG: &[u8] = include_bytes!("red-blue.mjpeg");
/// In BT.709, limited range.
const RED: [u8; 3] = [63, 102, 240];
const BLUE: [u8; 3] = [32, 240, 118];
const CAMERA: Colour = Colour { matrix: Matrix::Bt601, full_range: true };

#[track_caller]
fn assert_pixel(picture: &Picture, (x, y): (u32, u32), expected: [u8; 3], tolerance: u8) {
    let [luma, u, v] = picture.planes().unwrap();
    let chroma = (y / 2 * picture.chroma_size().0 + x / 2) as usize;
    let found = [luma[(y * picture.width + x) as usize], u[chroma], v[chroma]];
    assert!(found.iter().zip(expected).all(|(a, b)| a.abs_diff(b) <= tolerance), "{found:?} at {x},{y}");
}

/// Rows that are half `left` and half `right`, with 16 bytes of padding.
fn halves(left: &[u8], right: &[u8], repeats: usize, rows: usize) -> Vec<u8> {
    [left.repeat(repeats), right.repeat(repeats), vec![0; 16]].concat().repeat(rows)
}

#[test]
fn padded_yuyv_keeps_its_samples_and_colour() {
    let bytes = halves(&[10, 20, 11, 30], &[40, 50, 41, 60], 35, 5);
    let raster = Raster { bytes: &bytes, width: 140, height: 5, stride: 296 };
    let picture = from_yuyv(raster, CAMERA).unwrap();
    assert_eq!((picture.width, picture.height, picture.colour), (140, 4, CAMERA));
    for x in 0..140 {
        let [y, u, v] = if x < 70 { [10, 20, 30] } else { [40, 50, 60] };
        assert_pixel(&picture, (x, 3), [y + x as u8 % 2, u, v], 0);
    }
    assert_eq!(from_yuyv(Raster { bytes: &bytes[..1000], ..raster }, CAMERA), None);
}

#[test]
fn padded_nv12_keeps_its_samples() {
    let bytes = [halves(&[10], &[40], 32, 4), halves(&[20, 30], &[50, 60], 16, 2)].concat();
    let raster = Raster { bytes: &bytes, width: 64, height: 4, stride: 80 };
    let picture = from_nv12(raster, CAMERA).unwrap();
    assert_pixel(&picture, (31, 3), [10, 20, 30], 0);
    assert_pixel(&picture, (32, 3), [40, 50, 60], 0);
    assert_eq!(from_nv12(Raster { bytes: &bytes[..400], ..raster }, CAMERA), None);
}

#[test]
fn screen_pixels_become_limited_range_bt709_at_odd_sizes_too() {
    let bytes = halves(&[255, 0, 0, 0], &[0, 0, 255, 0], 50, 3);
    let raster = Raster { bytes: &bytes, width: 99, height: 3, stride: 416 };
    for (channels, left, right) in [(Channels::Rgba, RED, BLUE), (Channels::Bgra, BLUE, RED)] {
        let picture = from_rgb(raster, channels).unwrap();
        assert_eq!((picture.width, picture.height, picture.colour), (98, 2, FROM_RGB));
        assert_pixel(&picture, (0, 1), left, 1);
        assert_pixel(&picture, (97, 1), right, 1);
    }
}

#[test]
fn mjpeg_without_huffman_tables_decodes_from_a_larger_buffer() {
    let picture = Mjpeg::default().decode(&[MJPEG, &[0; 500]].concat()).unwrap();
    assert_eq!((picture.width, picture.height, picture.colour), (32, 16, FROM_RGB));
    assert_pixel(&picture, (4, 8), RED, 3);
    assert_pixel(&picture, (28, 8), BLUE, 3);
}

#[test]
fn a_truncated_mjpeg_frame_is_skipped_and_the_next_is_shown() {
    let mut mjpeg = Mjpeg::default();
    let whole = mjpeg.decode(MJPEG).unwrap();
    assert!((0..MJPEG.len()).all(|length| mjpeg.decode(&MJPEG[..length]).is_none()));
    assert_eq!(mjpeg.decode(MJPEG), Some(whole));
}

#[test]
fn a_camera_that_never_marks_the_end_of_a_frame_is_shown() {
    let picture = Mjpeg::default().decode(&[&MJPEG[..MJPEG.len() - 2], &[0; 16]].concat()).unwrap();
    assert_pixel(&picture, (28, 15), BLUE, 3);
}

proptest! {
    #[test]
    fn any_geometry_gives_a_whole_picture_or_none(
        width in 0..80u32, height in 0..12u32, stride in 0..400u32, length in 0..5000usize,
    ) {
        let raster = Raster { bytes: &vec![0; length], width, height, stride };
        let pictures = [from_yuyv(raster, CAMERA), from_nv12(raster, CAMERA), from_rgb(raster, Channels::Bgra)];
        prop_assert!(pictures.iter().flatten().all(|picture| picture.planes().is_some()));
    }
}
