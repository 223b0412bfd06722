//! The tiles of a call: which are on show and how large, and so which layers are asked for.

use std::collections::BTreeMap;

use eframe::egui::{PointerButton, Rect, Role, Sense, Stroke, StrokeKind, Ui, Vec2, WidgetInfo, vec2};
use tactus_engine::{Call, Command, Connection, MediaKind, ParticipantId, View};

use super::access::{explain, show_focus};
use super::icons::Icon;
use super::layout::{self, Stage};
use super::texture::VideoTexture;
use super::theme::{BACKGROUND, RADIUS};
use super::tile::{Tile, TileId};
use super::widgets::{Tone, icon_button};

#[derive(Default)]
pub struct Gallery {
    pub pinned: Option<TileId>,
    pub page: usize,
    pub pages: usize,
    /// The tiles on show, each with its height in pixels.
    shown: BTreeMap<TileId, (VideoTexture, u32)>,
    /// What the engine was last told of each stream: its height, and whether it is pinned.
    told: BTreeMap<(ParticipantId, MediaKind), (u32, bool)>,
    /// The others' screens, the newest last.
    screens: Vec<TileId>,
}

impl Gallery {
    pub fn show(&mut self, ui: &Ui, area: Rect, view: &View) {
        let mut tiles = Tile::all(view);
        tiles.retain(|tile| tile.id.0.is_some() || view.can_publish || view.remotes.is_empty());
        let mut before = std::mem::take(&mut self.shown);
        let can_pin = tiles.len() > 1;
        let mut under = Rect::NOTHING;
        for (tile, rect) in self.arrange(area, tiles, view) {
            if under.contains_rect(rect) {
                ui.painter().rect_stroke(rect, RADIUS, Stroke::new(2.0, BACKGROUND), StrokeKind::Outside);
            }
            under = rect;
            let (mut texture, _) = before.remove(&tile.id).unwrap_or_default();
            let height = tile.paint_picture(ui, rect, &mut texture);
            tile.paint_name(ui.painter(), rect);
            self.interact(ui, rect, &tile, can_pin);
            self.shown.insert(tile.id, (texture, height.round() as u32));
        }
    }

    /// Nothing is on show, as when the window is minimised.
    pub fn hide(&mut self) {
        self.shown.clear();
        self.pages = 0;
    }

    pub fn is_shown(&self, participant: ParticipantId) -> bool {
        self.shown.contains_key(&(Some(participant), MediaKind::Camera))
    }

    /// Tells the engine of each tile whose size has changed.
    pub fn ask_for_layers(&mut self, call: &Call, view: &View) {
        let before = std::mem::take(&mut self.told);
        if view.connection != Connection::Connected {
            return;
        }
        for remote in &view.remotes {
            let streams = [(MediaKind::Camera, &remote.camera), (MediaKind::Screen, &remote.screen)];
            for (kind, _) in streams.into_iter().filter(|(_, video)| video.is_some()) {
                let id = (Some(remote.id), kind);
                let (height, pinned) =
                    (self.shown.get(&id).map_or(0, |(_, height)| *height), self.pinned == Some(id));
                if before.get(&(remote.id, kind)) != Some(&(height, pinned)) {
                    call.command(Command::Show { participant: remote.id, kind, height, pinned });
                }
                self.told.insert((remote.id, kind), (height, pinned));
            }
        }
    }

    fn arrange<'a>(&mut self, area: Rect, mut tiles: Vec<Tile<'a>>, view: &View) -> Vec<(Tile<'a>, Rect)> {
        self.pages = 1;
        if let Some(index) = self.on_stage(&tiles, view).filter(|_| tiles.len() > 1) {
            let stage = Stage::new(area);
            let main = (tiles.remove(index), stage.main);
            let page = self.turn_to_page(tiles, stage.capacity());
            let places = stage.strip(page.len());
            return [main].into_iter().chain(page.into_iter().zip(places)).collect();
        }
        if let [other, me] = &tiles[..]
            && other.id.0.is_some()
            && me.id.0.is_none()
        {
            let main = layout::grid(area, 1)[0];
            return tiles.into_iter().zip([main, layout::inset(main)]).collect();
        }
        let page = self.turn_to_page(tiles, layout::grid_capacity(area));
        let places = layout::grid(area, page.len());
        page.into_iter().zip(places).collect()
    }

    /// The pinned tile, or else the screen that was shared last. This client's own screen would
    /// only show itself, over and over.
    fn on_stage(&mut self, tiles: &[Tile], view: &View) -> Option<usize> {
        let position = |id: &TileId| tiles.iter().position(|tile| tile.id == *id);
        self.screens.retain(|id| position(id).is_some());
        for tile in tiles {
            if matches!(tile.id, (Some(_), MediaKind::Screen)) && !self.screens.contains(&tile.id) {
                self.screens.push(tile.id);
            }
        }
        if view.connection == Connection::Connected {
            self.pinned = self.pinned.filter(|id| position(id).is_some());
        }
        self.pinned.iter().chain(self.screens.last()).find_map(position)
    }

    fn turn_to_page<'a>(&mut self, tiles: Vec<Tile<'a>>, capacity: usize) -> Vec<Tile<'a>> {
        self.pages = tiles.len().div_ceil(capacity).max(1);
        self.page = self.page.min(self.pages - 1);
        let per_page = tiles.len().div_ceil(self.pages);
        tiles.into_iter().skip(self.page * per_page).take(per_page).collect()
    }

    fn interact(&mut self, ui: &Ui, rect: Rect, tile: &Tile, can_pin: bool) {
        let response = ui.interact(rect, ui.make_persistent_id(tile.id), Sense::click());
        response.widget_info(|| WidgetInfo::labeled(Role::Video, true, tile.description()));
        let pinned = self.pinned == Some(tile.id);
        show_focus(ui, &response, RADIUS.into());
        if can_pin {
            explain(&response, if pinned { "Pinned. Enter unpins it." } else { "Enter pins it." });
        }
        let is_pressed = response.clicked() && !response.clicked_by(PointerButton::Primary);
        let mut toggle = response.double_clicked() || is_pressed;
        if can_pin && (pinned || response.has_focus() || ui.rect_contains_pointer(rect)) {
            let name = format!("{} {}", if pinned { "Unpin" } else { "Pin" }, tile.title());
            let corner = Rect::from_center_size(rect.right_top() + vec2(-22.0, 22.0), Vec2::splat(30.0));
            let tone = if pinned { Tone::Accent } else { Tone::Plain };
            toggle |= icon_button(ui, response.id.with("pin"), corner, tone, Icon::Pin, &name)
                .on_hover_text(&name)
                .clicked();
        }
        if toggle && can_pin {
            self.pinned = (!pinned).then_some(tile.id);
        }
    }
}
