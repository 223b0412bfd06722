//! A pointer for the systems whose pictures come without one.

use super::shot::Shot;

/// Its tip is the top left corner.
const ARROW: [&[u8; WIDTH]; 18] = [
    b"#           ",
    b"##          ",
    b"#.#         ",
    b"#..#        ",
    b"#...#       ",
    b"#....#      ",
    b"#.....#     ",
    b"#......#    ",
    b"#.......#   ",
    b"#........#  ",
    b"#.........# ",
    b"#......#####",
    b"#..##..#    ",
    b"#.# #..#    ",
    b"##   #..#   ",
    b"     #..#   ",
    b"      #..#  ",
    b"      ####  ",
];
const WIDTH: usize = 12;

/// Where a shot lies on the desktop, in the desktop's units. On a Mac those are points.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub left: f64,
    pub top: f64,
    pub width: f64,
}

/// Draws it if `x` and `y` are within the shot, and as much larger as the shot is than its place.
pub(super) fn draw(shot: &mut Shot, place: Place, (x, y): (f64, f64)) {
    let scale = f64::from(shot.width) / place.width;
    let (x, y) = ((x - place.left) * scale, (y - place.top) * scale);
    if !(0.0..f64::from(shot.width)).contains(&x) || !(0.0..f64::from(shot.height)).contains(&y) {
        return;
    }
    let zoom = (scale.round() as usize).max(shot.height as usize / 1080).clamp(1, 4);
    let colour = |at: usize| match ARROW[at / (WIDTH * zoom) / zoom][at / zoom % WIDTH] {
        b'#' => 0xff_00_00_00,
        b'.' => 0xff_ff_ff_ff,
        _ => 0,
    };
    let image: Vec<u32> = (0..ARROW.len() * WIDTH * zoom * zoom).map(colour).collect();
    shot.overlay((x as i32, y as i32), WIDTH * zoom, &image);
}

#[cfg(test)]
mod tests {
    use super::super::shot::tests::grey;
    use super::*;

    /// The first and last pixel that the arrow covers on a second screen of 100 points.
    fn ends(pixels: u32, pointer: (f64, f64)) -> Option<[(u32, u32); 2]> {
        let mut shot = grey(pixels, pixels);
        draw(&mut shot, Place { left: -100.0, top: 20.0, width: 100.0 }, pointer);
        let drawn = (0..pixels * pixels).filter(|at| shot.pixels[4 * *at as usize] != 100);
        Some([drawn.clone().min()?, drawn.max()?].map(|at| (at % pixels, at / pixels)))
    }

    #[test]
    fn the_arrow_points_where_the_pointer_is_at_the_screens_scale() {
        assert_eq!(ends(100, (-90.0, 50.0)), Some([(10, 30), (19, 47)]));
        assert_eq!(ends(200, (-90.0, 50.0)), Some([(20, 60), (39, 95)]));
    }

    #[test]
    fn a_pointer_on_another_screen_is_not_shown() {
        assert_eq!(ends(100, (-102.0, 50.0)), None);
        assert_eq!(ends(100, (f64::NAN, 50.0)), None);
    }
}
