//! Generated video: a figure in a landscape for a camera, and a page being typed for a screen.

use std::f64::consts::TAU;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use tactus_components::{Picture, Time};

use super::SourceError;
use super::canvas::{Canvas, Paint};
use super::feed::{Feed, Footage};
use crate::edges::device::{Captured, VideoSource};

/// Generated video, for trying a call without a camera or a screen.
pub struct TestPattern(Feed);

impl TestPattern {
    /// A moving figure at 720p and 30 pictures a second. Each seed has its own hue.
    pub fn camera(seed: u32) -> Self {
        Self(Feed::new(Self::camera_footage(seed)))
    }

    /// A page of text at 1080p and 15 pictures a second, still but for a line now and then.
    pub fn screen() -> Self {
        let mut feed = Feed::new(Self::screen_footage());
        feed.skips_repeats = true;
        Self(feed)
    }

    /// The pictures of [`Self::camera`] by number, with no thread.
    pub(crate) fn camera_footage(seed: u32) -> Box<dyn Footage> {
        Box::new(Portrait::new(seed))
    }

    /// The pictures of [`Self::screen`] by number, with no thread. Repeats are the same `Arc`.
    pub(crate) fn screen_footage() -> Box<dyn Footage> {
        Box::new(Page { shown: None })
    }
}

impl VideoSource for TestPattern {
    fn poll(&mut self, _: Time, waker: &Waker) -> Option<Captured> {
        self.0.poll(waker)
    }

    fn problem(&self) -> Option<String> {
        self.0.problem()
    }
}

struct Portrait {
    hue: f32,
    landscape: Canvas,
}

impl Portrait {
    fn new(seed: u32) -> Self {
        // Steps of the golden angle keep any few seeds far apart.
        let hue = (0.9 + f64::from(seed) * 0.381_966).fract() as f32;
        let mut landscape = Canvas::new(1280, 720);
        for row in 0..720 {
            let depth = row as f32 / 720.0;
            landscape.rectangle(
                0..1280,
                row..row + 1,
                Paint::new(hue + 0.08 * depth, 0.45 - 0.2 * depth, 0.5 + 0.35 * depth),
            );
        }
        landscape.ellipse((1040.0, 170.0), (64.0, 64.0), Paint::new(0.42, 0.25, 0.93));
        landscape.ellipse((1050.0, 760.0), (620.0, 290.0), Paint::new(hue, 0.3, 0.52));
        landscape.ellipse((180.0, 800.0), (700.0, 280.0), Paint::new(hue, 0.34, 0.42));
        Self { hue, landscape }
    }
}

impl Footage for Portrait {
    fn period(&self) -> Duration {
        Duration::from_secs(1) / 30
    }

    fn frame(&mut self, number: u64) -> Result<Arc<Picture>, SourceError> {
        let seconds = number as f64 / 30.0 + f64::from(self.hue) * 20.0;
        let swing = |period: f64| (seconds / period * TAU).sin() as f32;
        let mut canvas = self.landscape.clone();
        let [cloud, coat, face, ink] = [(0.06, 0.92), (0.4, 0.24), (0.14, 0.84), (0.2, 0.14)]
            .map(|(strength, lightness)| Paint::new(self.hue, strength, lightness));

        for (speed, y) in [(45.0, 120.0), (28.0, 260.0)] {
            let x = (seconds * speed % 1600.0) as f32 - 160.0;
            canvas.ellipse((x, y), (120.0, 26.0), cloud);
            canvas.ellipse((x - 20.0, y - 22.0), (58.0, 32.0), cloud);
        }
        let (x, y) = (640.0 + 60.0 * swing(5.0), 330.0 + 10.0 * swing(2.3));
        canvas.ellipse((640.0 + 40.0 * swing(5.0), 740.0), (270.0, 260.0), coat);
        canvas.ellipse((x, y), (130.0, 142.0), face);
        let (x, eye_height) = (x + 20.0 * swing(3.7), if seconds % 4.0 < 0.15 { 3.0 } else { 16.0 });
        canvas.ellipse((x, y + 50.0), (50.0, 34.0), ink);
        canvas.ellipse((x, y + 36.0), (58.0, 34.0), face);
        canvas.ellipse((x - 46.0, y - 22.0), (12.0, eye_height), ink);
        canvas.ellipse((x + 46.0, y - 22.0), (12.0, eye_height), ink);
        Ok(Arc::new(canvas.0))
    }
}

struct Page {
    /// How many letters are on it, and its picture.
    shown: Option<(u64, Canvas, Arc<Picture>)>,
}

impl Page {
    const COLUMNS: u64 = 90;
    const FIRST_LINES: u64 = 16;
    const TYPED_LINES: u64 = 10;
    /// A line is typed in two seconds, and then the page rests for four.
    const PICTURES_PER_LINE: u64 = 90;
    const LETTERS_PER_PICTURE: u64 = 3;

    fn blank() -> Canvas {
        let mut canvas = Canvas::new(1920, 1080);
        canvas.rectangle(0..1920, 0..1080, Paint::new(0.0, 0.0, 0.97));
        canvas.rectangle(0..300, 0..1080, Paint::new(0.9, 0.06, 0.88));
        canvas.rectangle(0..1920, 0..56, Paint::new(0.9, 0.35, 0.3));
        canvas
    }

    /// Draws a made-up letter out of some of seven strokes, or leaves a space.
    fn write(canvas: &mut Canvas, place: u64) {
        const STROKES: [[i32; 4]; 7] = [
            [0, 2, 0, 18],
            [8, 10, 6, 18],
            [0, 10, 6, 8],
            [0, 10, 11, 13],
            [0, 10, 16, 18],
            [0, 2, 6, 18],
            [4, 6, 2, 18],
        ];
        let mut random = fastrand::Rng::with_seed(place);
        if random.u8(..6) == 0 {
            return;
        }
        let (x, y) = (380 + 15 * (place % Self::COLUMNS) as i32, 110 + 35 * (place / Self::COLUMNS) as i32);
        for _ in 0..4 {
            let [left, right, top, bottom] = STROKES[usize::from(random.u8(..7))];
            canvas.rectangle(x + left..x + right, y + top..y + bottom, Paint::new(0.0, 0.0, 0.12));
        }
    }
}

impl Footage for Page {
    fn period(&self) -> Duration {
        Duration::from_secs(1) / 15
    }

    fn frame(&mut self, number: u64) -> Result<Arc<Picture>, SourceError> {
        let lines = Self::FIRST_LINES + number / Self::PICTURES_PER_LINE % Self::TYPED_LINES;
        let column = (number % Self::PICTURES_PER_LINE * Self::LETTERS_PER_PICTURE).min(Self::COLUMNS);
        let letters = lines * Self::COLUMNS + column;
        let (written, mut canvas) = match self.shown.take() {
            Some((written, canvas, picture)) if written == letters => {
                return Ok(Arc::clone(&self.shown.insert((written, canvas, picture)).2));
            }
            Some((written, canvas, _)) if written < letters => (written, canvas),
            _ => (0, Self::blank()),
        };
        (written..letters).for_each(|place| Self::write(&mut canvas, place));
        let picture = Arc::new(canvas.0.clone());
        self.shown = Some((letters, canvas, Arc::clone(&picture)));
        Ok(picture)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_camera_moves_and_differs_by_seed() {
        let frame = |seed, number| TestPattern::camera_footage(seed).frame(number).unwrap();
        assert!(frame(0, 5) == frame(0, 5) && frame(0, 5) != frame(0, 6) && frame(0, 5) != frame(1, 5));
        assert_eq!((frame(u32::MAX, u64::MAX).height, frame(0, 0).width), (720, 1280));
    }

    #[test]
    fn the_screen_is_mostly_still() {
        let mut screen = TestPattern::screen_footage();
        let mut previous = screen.frame(0).unwrap();
        let changes = (1..=90).filter(|number| {
            let next = screen.frame(*number).unwrap();
            std::mem::replace(&mut previous, Arc::clone(&next)) != next
        });
        assert!((25..=30).contains(&changes.count()));
        assert!(previous == TestPattern::screen_footage().frame(90).unwrap());
    }
}
