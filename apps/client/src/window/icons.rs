//! Icons, drawn with strokes on a grid of 24 so that they are sharp at any scale.

use eframe::egui::{Color32, IconData, Painter, Pos2, Rect, Stroke, StrokeKind, Vec2, pos2, vec2};

use super::theme::{ACCENT, BACKGROUND};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Icon {
    Microphone,
    MicrophoneOff,
    Camera,
    CameraOff,
    Screen,
    Hand,
    People,
    Remove,
    Chat,
    Send,
    Link,
    Sliders,
    Chart,
    HangUp,
    Lock,
    Unlocked,
    Pin,
    Warning,
    Check,
    Close,
    Plus,
    Left,
    Right,
    Down,
}

impl Icon {
    pub fn paint(self, painter: &Painter, centre: Pos2, size: f32, colour: Color32) {
        let scale = size / 24.0;
        let stroke = Stroke::new((1.9 * scale).max(1.25), colour);
        self.draw(&Pen { painter, origin: centre - Vec2::splat(size / 2.0), scale, stroke });
    }

    fn draw(self, pen: &Pen) {
        match self {
            Self::Microphone => {
                pen.outline((9.0, 3.0), (15.0, 14.5), 3.0);
                pen.line(arc((12.0, 11.5), 6.8, 0.0, 180.0));
                pen.line([(12.0, 18.3), (12.0, 21.5)]);
            }
            Self::Camera => {
                pen.outline((2.5, 6.0), (16.0, 18.0), 2.5);
                pen.line([(16.0, 10.5), (21.5, 7.5), (21.5, 16.5), (16.0, 13.5)]);
            }
            Self::MicrophoneOff | Self::CameraOff => {
                if self == Self::CameraOff { Self::Camera } else { Self::Microphone }.draw(pen);
                pen.line([(3.5, 3.0), (20.5, 21.0)]);
            }
            Self::Screen => {
                pen.outline((2.5, 4.0), (21.5, 17.0), 2.0);
                pen.line([(8.0, 20.5), (16.0, 20.5)]);
                pen.line([(12.0, 13.5), (12.0, 8.0)]);
                pen.line([(9.3, 10.3), (12.0, 7.6), (14.7, 10.3)]);
            }
            Self::Hand => {
                for (x, top) in [(8.0, 5.0), (11.7, 3.0), (15.4, 4.0)] {
                    pen.line([(x, top), (x, if x < 9.0 { 14.5 } else { 11.5 })]);
                }
                let palm = arc((12.6, 15.0), 6.5, 0.0, 140.0);
                pen.line([(19.1, 7.0)].into_iter().chain(palm).chain([(3.6, 13.2)]));
            }
            Self::People | Self::Remove => {
                pen.line(arc((9.0, 8.0), 3.8, 0.0, 360.0));
                pen.line(arc((9.0, 21.0), 6.5, 185.0, 355.0));
                if self == Self::People {
                    pen.line(arc((15.5, 8.0), 3.8, -75.0, 75.0));
                    pen.line(arc((15.5, 21.0), 6.5, 295.0, 355.0));
                } else {
                    pen.line([(16.5, 7.5), (22.0, 13.0)]);
                    pen.line([(22.0, 7.5), (16.5, 13.0)]);
                }
            }
            Self::Chat => {
                pen.line([(3.5, 21.0), (3.5, 4.5), (20.5, 4.5), (20.5, 17.0), (7.5, 17.0), (3.5, 21.0)]);
                pen.line([(8.0, 9.0), (16.0, 9.0)]);
                pen.line([(8.0, 12.6), (13.0, 12.6)]);
            }
            Self::Send => {
                pen.line([(12.0, 19.5), (12.0, 5.0)]);
                pen.line([(6.0, 11.0), (12.0, 5.0), (18.0, 11.0)]);
            }
            Self::Link => {
                pen.line(
                    [(10.0, 17.0)].into_iter().chain(arc((7.0, 12.0), 5.0, 90.0, 270.0)).chain([(10.0, 7.0)]),
                );
                pen.line(
                    [(14.0, 7.0)]
                        .into_iter()
                        .chain(arc((17.0, 12.0), 5.0, -90.0, 90.0))
                        .chain([(14.0, 17.0)]),
                );
                pen.line([(8.0, 12.0), (16.0, 12.0)]);
            }
            Self::Sliders => {
                for (y, knob) in [(6.0, 15.0), (12.0, 8.0), (18.0, 14.0)] {
                    pen.line([(3.5, y), (20.5, y)]);
                    pen.dot((knob, y), 2.6);
                }
            }
            Self::Chart => {
                pen.line([(2.5, 12.5), (6.5, 12.5), (9.5, 5.0), (14.5, 19.0), (17.5, 12.5), (21.5, 12.5)])
            }
            Self::HangUp => {
                let thick = Pen { stroke: Stroke::new(3.4 * pen.scale, pen.stroke.color), ..*pen };
                thick.line(arc((12.0, 24.0), 15.0, 232.0, 308.0));
                thick.line([(3.0, 12.4), (3.6, 14.6), (6.2, 13.6), (6.2, 10.6)]);
                thick.line([(21.0, 12.4), (20.4, 14.6), (17.8, 13.6), (17.8, 10.6)]);
            }
            Self::Lock | Self::Unlocked => {
                let closed = self == Self::Lock;
                let shackle = arc((12.0, 7.5), 4.3, 180.0, if closed { 360.0 } else { 320.0 });
                pen.outline((4.5, 11.0), (19.5, 21.0), 2.0);
                pen.line([(7.7, 11.0)].into_iter().chain(shackle).chain(closed.then_some((16.3, 11.0))));
            }
            Self::Pin => {
                pen.line([(9.0, 4.0), (9.0, 10.0), (6.0, 15.0), (18.0, 15.0), (15.0, 10.0), (15.0, 4.0)]);
                pen.line([(7.5, 3.5), (16.5, 3.5)]);
                pen.line([(12.0, 15.0), (12.0, 21.5)]);
            }
            Self::Warning => {
                pen.line(arc((12.0, 12.0), 9.5, 0.0, 360.0));
                pen.line([(12.0, 7.3), (12.0, 12.5)]);
                pen.dot((12.0, 16.5), 1.3);
            }
            Self::Check => pen.line([(5.0, 12.5), (10.0, 17.5), (19.0, 7.0)]),
            Self::Close => {
                pen.line([(6.0, 6.0), (18.0, 18.0)]);
                pen.line([(18.0, 6.0), (6.0, 18.0)]);
            }
            Self::Plus => {
                pen.line([(12.0, 5.0), (12.0, 19.0)]);
                pen.line([(5.0, 12.0), (19.0, 12.0)]);
            }
            Self::Left => pen.line([(15.0, 5.5), (8.5, 12.0), (15.0, 18.5)]),
            Self::Right => pen.line([(9.0, 5.5), (15.5, 12.0), (9.0, 18.5)]),
            Self::Down => pen.line([(6.0, 9.0), (12.0, 15.0), (18.0, 9.0)]),
        }
    }
}

type Point = (f32, f32);

#[derive(Clone, Copy)]
struct Pen<'a> {
    painter: &'a Painter,
    origin: Pos2,
    scale: f32,
    stroke: Stroke,
}

impl Pen<'_> {
    fn at(&self, (x, y): Point) -> Pos2 {
        self.origin + vec2(x, y) * self.scale
    }

    fn line(&self, points: impl IntoIterator<Item = Point>) {
        let points: Vec<_> = points.into_iter().map(|point| self.at(point)).collect();
        for end in points.first().into_iter().chain(points.last()) {
            self.painter.circle_filled(*end, self.stroke.width * 0.45, self.stroke.color);
        }
        self.painter.line(points, self.stroke);
    }

    fn outline(&self, min: Point, max: Point, radius: f32) {
        let rect = Rect::from_min_max(self.at(min), self.at(max));
        self.painter.rect_stroke(rect, radius * self.scale, self.stroke, StrokeKind::Middle);
    }

    fn dot(&self, centre: Point, radius: f32) {
        self.painter.circle_filled(self.at(centre), radius * self.scale, self.stroke.color);
    }
}

/// Clockwise, in degrees from the right.
fn arc((x, y): Point, radius: f32, from: f32, to: f32) -> impl Iterator<Item = Point> {
    const STEPS: u8 = 20;
    (0..=STEPS).map(move |step| {
        let (sin, cos) = (from + (to - from) * f32::from(step) / f32::from(STEPS)).to_radians().sin_cos();
        (x + radius * cos, y + radius * sin)
    })
}

/// The logo of `assets/icon.svg` on a grid of 64: four even beats on a rounded square.
fn logo() -> impl Iterator<Item = (Rect, f32, Color32)> {
    let beats = [(15.5, 20.0), (26.5, 38.0), (37.5, 28.0), (48.5, 14.0)]
        .map(|(x, height)| (Rect::from_center_size(pos2(x, 32.0), vec2(7.0, height)), 3.5, BACKGROUND));
    [(Rect::from_min_size(Pos2::ZERO, Vec2::splat(64.0)), 15.0, ACCENT)].into_iter().chain(beats)
}

pub fn paint_logo(painter: &Painter, within: Rect) {
    let scale = within.width() / 64.0;
    for (rect, radius, colour) in logo() {
        painter.rect_filled((rect * scale).translate(within.min.to_vec2()), radius * scale, colour);
    }
}

/// The logo for the title bar and the task switcher.
pub fn window_icon() -> IconData {
    const SIDE: u32 = 128;
    let scale = SIDE as f32 / 64.0;
    let pixel = |index: u32| {
        let centre = pos2((index % SIDE) as f32 + 0.5, (index / SIDE) as f32 + 0.5) / scale;
        let colour = logo().fold(Color32::TRANSPARENT, |below, (rect, radius, colour)| {
            let inside = (radius - rect.shrink(radius).distance_to_pos(centre)) * scale + 0.5;
            below.blend(colour.gamma_multiply(inside.clamp(0.0, 1.0)))
        });
        colour.to_srgba_unmultiplied()
    };
    IconData { rgba: (0..SIDE * SIDE).flat_map(pixel).collect(), width: SIDE, height: SIDE }
}
