//! One picture in the call, with its name and its state.

use std::sync::Arc;

use eframe::egui::epaint::RectShape;
use eframe::egui::text::LayoutJob;
use eframe::egui::{Align, Align2, Color32, Painter, Rect, Stroke, StrokeKind, Ui, Vec2, pos2, vec2};
use tactus_engine::{MediaKind, ParticipantId, Picture, Remote, Sending, View, Watching};

use super::icons::Icon;
use super::texture::VideoTexture;
use super::theme::{self, ACCENT, ALERT, BACKGROUND, QUIET, RADIUS, SCRIM, SURFACE, TEXT, WARNING};
use super::widgets::{Chip, line, place};
use super::words;
use crate::sources::seed_of;

/// Whose picture, and which. `None` is this client.
pub type TileId = (Option<ParticipantId>, MediaKind);

pub struct Tile<'a> {
    pub id: TileId,
    pub name: String,
    pub picture: Option<&'a Arc<Picture>>,
    /// Why there is no picture, or what is amiss with it.
    pub state: Option<&'a str>,
    pub muted: bool,
    pub speaking: bool,
    pub hand_raised: bool,
}

impl<'a> Tile<'a> {
    /// Every tile of a call: the others' in the order that they came, then this client's.
    pub fn all(view: &'a View) -> Vec<Self> {
        let (mut tiles, names) = (Vec::new(), words::names(view));
        for remote in &view.remotes {
            let name = names.get(&remote.id).map_or("", String::as_str);
            tiles.push(Self::remote(remote, name, MediaKind::Camera, remote.camera.as_ref()));
            tiles.extend(
                remote
                    .screen
                    .iter()
                    .map(|screen| Self::remote(remote, name, MediaKind::Screen, Some(screen))),
            );
        }
        tiles.extend(view.me.screen.iter().map(|screen| Self::own(view, MediaKind::Screen, Some(screen))));
        tiles.push(Self::own(view, MediaKind::Camera, view.me.camera.as_ref()));
        tiles
    }

    fn remote(remote: &'a Remote, name: &str, kind: MediaKind, video: Option<&'a Watching>) -> Self {
        let state = match video {
            _ if remote.wrong_secret => Some("Wrong secret: ask for their link"),
            None => Some("Camera off"),
            Some(video) if video.paused => Some("Video paused for bandwidth"),
            Some(video) => video.picture.is_none().then_some("Waiting for video…"),
        };
        let is_person = kind == MediaKind::Camera;
        Self {
            id: (Some(remote.id), kind),
            name: name.to_owned(),
            picture: video.and_then(|video| video.picture.as_ref()).filter(|_| state.is_none()),
            state,
            muted: is_person && remote.muted,
            speaking: is_person && remote.speaking && !remote.muted,
            hand_raised: is_person && remote.hand_raised,
        }
    }

    fn own(view: &'a View, kind: MediaKind, video: Option<&'a Sending>) -> Self {
        let state = match video {
            None => Some("Camera off"),
            Some(video) if video.picture.is_none() => Some("No picture"),
            Some(video) => video.paused.then_some("Paused for bandwidth"),
        };
        Self {
            id: (None, kind),
            name: view.me.name.clone(),
            picture: video.and_then(|video| video.picture.as_ref()),
            state,
            muted: kind == MediaKind::Camera && view.me.muted,
            speaking: false,
            hand_raised: kind == MediaKind::Camera && view.me.hand_raised,
        }
    }

    pub fn title(&self) -> String {
        match self.id {
            (None, MediaKind::Screen) => "Your screen".to_owned(),
            (None, _) => "You".to_owned(),
            (_, MediaKind::Screen) => format!("{}’s screen", self.name),
            _ => self.name.clone(),
        }
    }

    /// All that the tile shows, for someone who cannot see it.
    pub fn description(&self) -> String {
        let title = self.title();
        let facts = [
            Some(title.as_str()),
            self.muted.then_some("muted"),
            self.hand_raised.then_some("hand raised"),
            self.state,
        ];
        facts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }

    /// Paints the picture or its stand-in, and gives the height in pixels that a picture needs.
    pub fn paint_picture(&self, ui: &Ui, rect: Rect, texture: &mut VideoTexture) -> f32 {
        let painter = ui.painter();
        let size =
            self.picture.map_or(vec2(16.0, 9.0), |picture| vec2(picture.width as f32, picture.height as f32));
        let whole = Rect::from_center_size(rect.center(), size * self.scale(size, rect.size()));
        let height = whole.height() * ui.pixels_per_point();
        let Some(texture) = self.picture.and_then(|picture| texture.of(ui.ctx(), picture, height)) else {
            painter.rect_filled(rect, RADIUS, SURFACE);
            self.paint_stand_in(painter, rect);
            return height;
        };
        let seen = whole.intersect(rect);
        if !seen.expand(0.5).contains_rect(rect) {
            painter.rect_filled(rect, RADIUS, SURFACE);
        }
        let mut part = Rect::from_center_size(pos2(0.5, 0.5), seen.size() / whole.size());
        if self.id == (None, MediaKind::Camera) {
            std::mem::swap(&mut part.min.x, &mut part.max.x);
        }
        let reaches_corners = (rect.size() - seen.size()).max_elem() < 2.0 * f32::from(RADIUS);
        let radius = if reaches_corners { RADIUS } else { 0 };
        painter.add(RectShape::filled(seen, radius, Color32::WHITE).with_texture(texture, part));
        if let Some(text) = self.state {
            let chip = Chip { icon: Some((Icon::Warning, WARNING)), text, ink: TEXT, fill: SCRIM };
            chip.paint(painter, rect.min + Vec2::splat(6.0), Align2::LEFT_TOP, rect.width() - 12.0);
        }
        height
    }

    /// A camera fills its tile if that costs little of the picture. A screen is never cropped.
    fn scale(&self, picture: Vec2, tile: Vec2) -> f32 {
        const MOST_CROP: f32 = 1.35;
        let (fit, fill) = ((tile / picture).min_elem(), (tile / picture).max_elem());
        if self.id.1 == MediaKind::Camera && fill <= fit * MOST_CROP { fill } else { fit }
    }

    fn paint_stand_in(&self, painter: &Painter, rect: Rect) {
        const HUES: [[u8; 3]; 6] = [
            [126, 200, 227],
            [244, 162, 140],
            [178, 164, 245],
            [233, 196, 106],
            [138, 212, 160],
            [240, 156, 196],
        ];
        let small = rect.height() < 130.0;
        let mut words_at = rect.center() - vec2(0.0, 14.0);
        if !small {
            let radius = (rect.height() * 0.16).min(52.0);
            let centre = rect.center() - vec2(0.0, 18.0);
            let [red, green, blue] = HUES[seed_of(&self.name) as usize % HUES.len()];
            painter.circle_filled(centre, radius, Color32::from_rgb(red, green, blue));
            let initial: String =
                self.name.chars().find(|c| c.is_alphanumeric()).unwrap_or('?').to_uppercase().collect();
            // Whole sizes, since each one that is used takes room in the font atlas.
            let font = theme::strong((radius / 4.0).round() * 4.0);
            painter.text(centre, Align2::CENTER_CENTER, initial, font, BACKGROUND);
            words_at = centre + vec2(0.0, radius + 16.0);
        }
        let font = theme::regular(if small { 11.5 } else { 13.0 });
        let mut job = LayoutJob::simple(
            self.state.unwrap_or("Picture too large to show").to_owned(),
            font,
            QUIET,
            rect.width() - 12.0,
        );
        job.halign = Align::Center;
        let words = painter.layout_job(job);
        painter.galley(words_at - vec2(0.0, words.size().y / 2.0), words, QUIET);
    }

    pub fn paint_name(&self, painter: &Painter, rect: Rect) {
        let margin = if rect.width() < 240.0 { 5.0 } else { 10.0 };
        let room = rect.width() - 2.0 * margin;
        let icon = self.muted.then_some((Icon::MicrophoneOff, ALERT));
        let name = Chip { icon, text: &self.title(), ink: TEXT, fill: SCRIM };
        let name = name.paint(painter, rect.left_bottom() + vec2(margin, -margin), Align2::LEFT_BOTTOM, room);
        if self.muted {
            let word = line(painter, "Muted", theme::regular(13.0), ALERT, f32::INFINITY);
            let ground = Rect::from_min_size(
                name.right_top() + vec2(4.0, 0.0),
                vec2(word.size().x + 18.0, name.height()),
            );
            if ground.right() <= rect.right() - margin {
                painter.rect_filled(ground, 8, SCRIM);
                place(painter, ground.center(), Align2::CENTER_CENTER, word);
            }
        }
        if self.hand_raised {
            let text = if rect.width() < 240.0 { "" } else { "Hand raised" };
            let hand = Chip { icon: Some((Icon::Hand, BACKGROUND)), text, ink: BACKGROUND, fill: WARNING };
            hand.paint(painter, name.left_top() - vec2(0.0, 4.0), Align2::LEFT_BOTTOM, room);
        }
        if self.speaking {
            painter.rect_stroke(rect, RADIUS, Stroke::new(3.0, ACCENT), StrokeKind::Middle);
        }
    }
}
