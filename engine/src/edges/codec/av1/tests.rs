//! The encoders against the decoder.

use std::sync::Arc;

use proptest::prelude::*;
use tactus_components::{
    Bitrate, CodedPicture, Colour, Effort, EncodeRequest, LayerSpec, Matrix, Picture, Timestamp,
};

use super::*;
use crate::edges::codec::video::{VideoDecoder, VideoEncoder};

/// Drifting texture under fresh noise, which can use up any rate.
fn picture(width: u32, height: u32, number: u32) -> Picture {
    let mut picture = Picture::new(width, height, Colour::default());
    let mut noise = fastrand::Rng::with_seed(number.into());
    for (index, sample) in (0..width * height).zip(&mut picture.data) {
        let (x, y) = (index % width + 2 * number, index / width + number);
        *sample = 40 + ((x / 9 * 37 + y / 7 * 59) % 150) as u8 + noise.u8(..12);
    }
    picture
}

/// Picture `number` of a 30 fps camera with layers of 64x36, 128x72 and 256x144.
fn request(number: u32) -> EncodeRequest {
    let layer = |scale: u32, rate| LayerSpec::new(64 * scale, 36 * scale, Bitrate::kbps(rate));
    let layers = [layer(1, 40), layer(2, 130), layer(4, 400)].into();
    let mut request =
        EncodeRequest::new(Arc::new(picture(256, 144, number)), Timestamp(number * 100 / 3), layers);
    (request.temporal, request.temporal_period) = ((number % 2) as u8, 2);
    request
}

fn code(
    mut encoder: impl VideoEncoder,
    count: u32,
    change: impl Fn(u32, &mut EncodeRequest),
) -> Vec<CodedPicture> {
    let code_one = |number| {
        let mut request = request(number);
        change(number, &mut request);
        encoder.encode(&request).unwrap()
    };
    (0..count).filter_map(code_one).collect()
}

fn decoder() -> Dav1dDecoder {
    Dav1dDecoder::new(1920 * 1080).unwrap()
}

/// Decodes the layers up to `spatial`, or all that there are.
fn show(decoder: &mut Dav1dDecoder, coded: &CodedPicture, spatial: usize) -> Picture {
    decoder.decode(&coded.frames[..coded.frames.len().min(spatial + 1)].concat()).unwrap()
}

fn show_all(stream: &[CodedPicture], spatial: usize) -> Vec<Picture> {
    let mut decoder = decoder();
    stream.iter().map(|coded| show(&mut decoder, coded, spatial)).collect()
}

fn keyframes(stream: &[CodedPicture]) -> Vec<usize> {
    // A keyframe has a sequence header after its two-byte temporal delimiter.
    let has_header = |coded: &CodedPicture| coded.frames[0][2] >> 3 == 1;
    assert!(stream.iter().all(|coded| has_header(coded) == (coded.restart_from == Some(0))));
    (0..stream.len()).filter(|number| has_header(&stream[*number])).collect()
}

fn kilobits_a_second(stream: &[CodedPicture], frame_rate: usize) -> usize {
    let bytes: usize = stream.iter().flat_map(|coded| &coded.frames).map(|frame| frame.len()).sum();
    bytes * 8 * frame_rate / stream.len() / 1000
}

fn mean_error(a: &Picture, b: &Picture) -> usize {
    assert_eq!((a.width, a.height), (b.width, b.height));
    a.data.iter().zip(&b.data).map(|(a, b)| usize::from(a.abs_diff(*b))).sum::<usize>() / a.data.len()
}

#[test]
fn each_layer_decodes_alone_and_t0_needs_no_t1() {
    for (is_screen, period) in [(false, 2), (true, 3)] {
        let stream = code(AomEncoder::default(), 18, |number, request| {
            (request.is_screen, request.temporal_period) = (is_screen, period as u8);
            request.temporal = (number as usize % period).min(1) as u8;
        });
        let t0: Vec<_> = stream.iter().step_by(period).cloned().collect();
        for spatial in 0..3 {
            let shown = show_all(&stream, spatial);
            assert!(shown.iter().all(|picture| picture.height == 36 << spatial));
            assert!(shown.into_iter().step_by(period).eq(show_all(&t0, spatial)));
        }
        assert!(mean_error(&show_all(&stream, 2)[17], &picture(256, 144, 17)) <= 5);
    }
}

#[test]
fn a_refresh_lets_a_viewer_go_up_without_a_keyframe() {
    for (from, is_screen) in [(1, false), (2, false), (1, true)] {
        let stream = code(AomEncoder::default(), 16, |number, request| {
            (request.restart_from, request.is_screen) = ((number == 8).then_some(from), is_screen);
        });
        assert_eq!(keyframes(&stream), [0]);
        let (whole, mut viewer) = (show_all(&stream, 2), decoder());
        for coded in stream[..8].iter().step_by(2) {
            show(&mut viewer, coded, usize::from(from) - 1);
        }
        assert!((8..16).all(|number| show(&mut viewer, &stream[number], 2) == whole[number]));
    }
}

#[test]
fn layers_stop_and_start_on_any_picture_without_a_keyframe() {
    const ACTIVE: [u8; 20] = [1, 1, 3, 3, 3, 2, 2, 1, 2, 2, 3, 1, 1, 3, 2, 3, 3, 3, 1, 1];
    let stream = code(AomEncoder::default(), 20, |number, request| request.active = ACTIVE[number as usize]);
    assert_eq!(keyframes(&stream), [0]);
    let heights: Vec<_> = show_all(&stream, 2).iter().map(|picture| picture.height).collect();
    assert_eq!(heights, ACTIVE.map(|active| 18 << active));
}

/// The heights of each layer, which change every fourth picture.
fn resize(heights: &'static [&'static [u32]]) -> impl Fn(u32, &mut EncodeRequest) {
    move |number, request| {
        let heights = heights[number as usize / 4];
        request.picture = Arc::new(picture(1280, 720, number));
        (request.largest, request.active) = ((1280, 720), heights.len() as u8);
        request.layers.truncate(heights.len());
        for (layer, &height) in request.layers.iter_mut().zip(heights) {
            *layer = LayerSpec::new((height * 8).div_ceil(9) * 2, height, layer.rate * 10.0);
        }
        request.effort = [Effort::Usual, Effort::Most, Effort::Least][number as usize / 3 % 3];
    }
}

#[test]
fn sizes_and_effort_change_without_a_keyframe_with_one_thread_or_several() {
    const ALONE: &[&[u32]] = &[&[180], &[720], &[360], &[270], &[136], &[540]];
    const LAYERED: &[&[u32]] =
        &[&[90, 180, 360], &[540, 720, 720], &[270, 360, 720], &[136, 180, 360], &[90, 360, 540]];
    for (cores, heights) in [(1, ALONE), (8, ALONE), (1, LAYERED), (8, LAYERED)] {
        let stream = code(AomEncoder::for_cores(cores), 4 * heights.len() as u32, resize(heights));
        assert_eq!(keyframes(&stream), [0]);
        for spatial in 0..heights[0].len() {
            let shown = show_all(&stream, spatial);
            assert!(shown.iter().map(|it| it.height).eq(heights.iter().flat_map(|it| [it[spatial]; 4])));
            // A viewer who has had no T1 since the keyframe takes it up at the very end.
            let (mut viewer, last) = (decoder(), stream.len() - 1);
            stream.iter().step_by(2).for_each(|coded| drop(show(&mut viewer, coded, spatial)));
            assert!(show(&mut viewer, &stream[last], spatial) == shown[last]);
        }
    }
}

#[test]
fn a_refresh_is_a_keyframe_only_if_a_viewer_may_hold_a_frame_that_is_too_large() {
    const HEIGHTS: &[&[u32]] = &[&[540, 720], &[270, 540], &[136, 270], &[136, 270]];
    let stream = code(AomEncoder::default(), 16, |number, request| {
        resize(HEIGHTS)(number, request);
        request.restart_from = matches!(number, 6 | 12).then_some(1);
    });
    assert_eq!(keyframes(&stream), [0, 12]);
    let mut viewer = decoder();
    stream[..6].iter().for_each(|coded| drop(show(&mut viewer, coded, 0)));
    assert!(
        stream[6..].iter().map(|coded| show(&mut viewer, coded, 1)).eq(show_all(&stream, 1).split_off(6))
    );
}

#[test]
fn a_late_viewer_starts_at_a_keyframe() {
    let stream =
        code(AomEncoder::default(), 12, |number, request| request.restart_from = (number == 6).then_some(0));
    assert_eq!(keyframes(&stream), [0, 6]);
    assert!(show_all(&stream[6..], 2) == show_all(&stream, 2)[6..]);
}

#[test]
fn the_rate_follows_its_target_down_and_up_and_through_a_change_of_frame_rate() {
    let stream = code(AomEncoder::default(), 180, |number, request| match number {
        45..90 => request.layers[2].rate = Bitrate::kbps(220),
        135.. => (request.frame_rate, request.temporal_period, request.temporal) = (15.0, 1, 0),
        _ => {}
    });
    assert_eq!(keyframes(&stream), [0]);
    for (start, frame_rate, target) in [(0, 30, 400), (45, 30, 220), (90, 30, 400), (135, 15, 400)] {
        let rate = kilobits_a_second(&stream[start + 5..start + 45], frame_rate);
        assert!(
            (target * 85..target * 110).contains(&(rate * 100)),
            "{rate} for {target} from picture {start}"
        );
    }
}

#[test]
fn any_source_size_is_fitted_and_its_colours_are_signalled() {
    let colour = Colour { matrix: Matrix::Bt601, full_range: true };
    for (width, height) in [(64, 36), (67, 37), (201, 113), (1, 1)] {
        let change = |number, request: &mut EncodeRequest| {
            request.picture = Arc::new(Picture { colour, ..picture(width, height, number) });
            request.layers.truncate(1);
        };
        for stream in [code(AomEncoder::default(), 2, change), code(Rav1eEncoder::default(), 5, change)] {
            let shown = &show_all(&stream, 0)[0];
            assert_eq!((shown.width, shown.height, shown.colour), (64, 36, colour));
        }
    }
}

#[test]
fn a_picture_with_missing_data_is_an_error() {
    let picture = Arc::new(Picture { data: vec![0; 10], ..picture(256, 144, 0) });
    let mut request = request(0);
    request.picture = picture;
    assert!(AomEncoder::default().encode(&request).is_err());
    assert!(Rav1eEncoder::default().encode(&request).is_err());
}

#[test]
fn rav1e_changes_size_and_answers_requests_without_losing_a_picture() {
    let stream = code(Rav1eEncoder::default(), 24, |number, request| {
        request.active = if number < 6 { 2 } else { 1 };
        request.restart_from = matches!(number, 14 | 15).then_some(1);
    });
    assert_eq!(keyframes(&stream), [0, 6, 14]);
    assert!(stream.iter().map(|coded| coded.captured.0).eq((0..20).map(|number| number * 100 / 3)));
    let shown = show_all(&stream, 0);
    assert_eq!((shown[5].height, shown[6].height), (72, 36));
}

#[test]
fn rav1e_ignores_a_wavering_rate_and_follows_a_fall() {
    let stream = code(Rav1eEncoder::default(), 48, |number, request| {
        request.active = 1;
        request.layers[0].rate = Bitrate::kbps(if number < 40 { 36 + u64::from(number % 9) } else { 20 });
    });
    assert_eq!(keyframes(&stream), [0, 40]);
}

#[test]
fn rav1e_does_not_make_a_still_screen_look_late() {
    let still = Arc::new(picture(64, 36, 0));
    let stream = code(Rav1eEncoder::default(), 7, |number, request| {
        (request.picture, request.captured, request.active) =
            (Arc::clone(&still), Timestamp(number * 1000), 1);
    });
    assert!(stream.iter().map(|coded| coded.captured.0).eq([0, 5000, 6000]));
}

#[test]
fn the_decoder_refuses_other_formats_and_oversized_frames() {
    use ::rav1e::prelude::*;
    for chroma_sampling in [ChromaSampling::Cs400, ChromaSampling::Cs444] {
        let config =
            EncoderConfig { width: 16, height: 16, chroma_sampling, ..EncoderConfig::with_speed_preset(10) };
        let mut context: Context<u8> = Config::new().with_encoder_config(config).new_context().unwrap();
        context.send_frame(Arc::new(context.new_frame())).unwrap();
        context.flush();
        let error = decoder().decode(&context.receive_packet().unwrap().data).unwrap_err();
        assert!(error.0.contains("4:2:0"), "{error}");
    }
    let unit = code(AomEncoder::default(), 1, |_, _| {})[0].frames.concat();
    assert!(Dav1dDecoder::new(256 * 144).unwrap().decode(&unit).is_ok());
    assert!(Dav1dDecoder::new(256 * 144 - 1).unwrap().decode(&unit).is_err());
}

#[test]
fn after_any_damage_the_decoder_takes_up_again_at_a_keyframe() {
    let stream = code(AomEncoder::default(), 2, |_, _| {});
    let expected = show_all(&stream, 2);
    proptest!(|(which in 0..2usize, place in 0..400usize, byte: u8, length in 0..4000usize)| {
        let (mut decoder, mut damaged) = (decoder(), stream[which].frames.concat());
        show(&mut decoder, &stream[0], 2);
        let place = place % damaged.len();
        damaged[place] = byte;
        damaged.truncate(length);
        let _ = decoder.decode(&damaged);
        prop_assert!(stream.iter().zip(&expected).all(|(coded, picture)| show(&mut decoder, coded, 2) == *picture));
    });
}

/// The damage that warps do comes once in a thousand pictures or so, too rarely to wait for.
#[test]
#[allow(unsafe_code)]
fn warps_and_order_hints_are_off() {
    let frame = &code(AomEncoder::default(), 1, |_, _| {})[0].frames[0];
    // SAFETY: dav1d reads no more than the frame's length, and fills in the header when it returns 0.
    let header = unsafe {
        let mut header = std::mem::MaybeUninit::zeroed();
        assert_eq!(
            libdav1d_sys::dav1d_parse_sequence_header(header.as_mut_ptr(), frame.as_ptr(), frame.len()),
            0
        );
        header.assume_init()
    };
    assert_eq!((header.warped_motion, header.order_hint), (0, 0));
}
