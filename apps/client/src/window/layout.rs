//! Where tiles go.

use eframe::egui::{Rect, Vec2, pos2, vec2};

use super::theme::GAP;

const ASPECT: f32 = 16.0 / 9.0;
/// Narrower than this, a face and a name no longer fit, so the rest go on further pages.
const NARROWEST: f32 = 128.0;
const MOST_PER_PAGE: usize = 25;

/// How many tiles a page of the grid holds.
pub fn grid_capacity(area: Rect) -> usize {
    (1..=MOST_PER_PAGE).rev().find(|&count| best_columns(area, count).1 >= NARROWEST).unwrap_or(1)
}

/// The largest tiles that fit, in centred rows.
pub fn grid(area: Rect, count: usize) -> Vec<Rect> {
    let (columns, width) = best_columns(area, count);
    let rows = count.div_ceil(columns);
    // Spare height goes to the tiles, as far as cropping a picture to 4:3.
    let height = share(area.height(), rows).min(width * 0.75).max(0.0);
    rows_of(area, count, columns, vec2(width, height))
}

fn best_columns(area: Rect, count: usize) -> (usize, f32) {
    // Likewise a tile may be a little narrower than its picture, which often saves a row.
    let size = |columns| {
        let (width, height) = (share(area.width(), columns), share(area.height(), count.div_ceil(columns)));
        let width = width.min(height * ASPECT).max(0.0);
        (columns, width, width * height.min(width / 1.5))
    };
    let best = (1..=count).map(size).reduce(|best, next| if next.2 > best.2 { next } else { best });
    best.map_or((1, 0.0), |(columns, width, _)| (columns, width))
}

fn share(length: f32, parts: usize) -> f32 {
    (length + GAP) / parts.max(1) as f32 - GAP
}

fn rows_of(area: Rect, count: usize, columns: usize, size: Vec2) -> Vec<Rect> {
    let step = size + Vec2::splat(GAP);
    let rows = count.div_ceil(columns);
    let tile = |index: usize| {
        let (row, column) = (index / columns, index % columns);
        let in_row = columns.min(count - row * columns);
        let place = vec2(column as f32 - (in_row - 1) as f32 / 2.0, row as f32 - (rows - 1) as f32 / 2.0);
        Rect::from_center_size(area.center() + place * step, size)
    };
    (0..count).map(tile).collect()
}

/// The self view in a call of two, over the corner of the other's tile.
pub fn inset(tile: Rect) -> Rect {
    let width = (tile.width() * 0.22).clamp(NARROWEST, 260.0);
    let corner = tile.max - Vec2::splat(GAP);
    Rect::from_min_max(corner - vec2(width, width / ASPECT), corner)
}

/// One large tile, and a strip of small ones beside or below it.
pub struct Stage {
    pub main: Rect,
    strip: Rect,
    tile: Vec2,
    beside: bool,
}

impl Stage {
    /// Puts the strip where it leaves a picture on the stage the larger.
    pub fn new(area: Rect) -> Self {
        let width = (area.width() * 0.17).clamp(NARROWEST, 240.0);
        let tile = vec2(width, width / ASPECT);
        let left = area.with_max_x(area.right() - tile.x - GAP);
        let above = area.with_max_y(area.bottom() - tile.y - GAP);
        let picture_width = |main: Rect| main.width().min(main.height() * ASPECT);
        if picture_width(left) >= picture_width(above) {
            Self { main: left, strip: area.with_min_x(left.right() + GAP), tile, beside: true }
        } else {
            let strip = Rect::from_min_max(pos2(area.left(), above.bottom() + GAP), area.max);
            Self { main: above, strip, tile, beside: false }
        }
    }

    pub fn capacity(&self) -> usize {
        let fit = (self.strip.size() + Vec2::splat(GAP)) / (self.tile + Vec2::splat(GAP));
        (if self.beside { fit.y } else { fit.x } as usize).max(1)
    }

    pub fn strip(&self, count: usize) -> Vec<Rect> {
        rows_of(self.strip, count, if self.beside { 1 } else { count.max(1) }, self.tile)
    }
}

#[cfg(test)]
mod tests {
    use eframe::egui::Pos2;

    use super::*;

    fn areas() -> impl Iterator<Item = Rect> {
        let sizes = [(396.0, 220.0), (400.0, 900.0), (1096.0, 580.0), (3400.0, 1300.0)];
        sizes.into_iter().map(|size| Rect::from_min_size(Pos2::ZERO, size.into()))
    }

    fn assert_tidy(area: Rect, tiles: &[Rect]) {
        for (index, tile) in tiles.iter().enumerate() {
            assert!(
                area.expand(0.01).contains_rect(*tile) && tile.width() >= NARROWEST - 0.01,
                "{tile:?} in {area:?}"
            );
            assert!(tiles[..index].iter().all(|other| !other.intersects(*tile)), "{tiles:?}");
        }
    }

    #[test]
    fn tiles_stay_inside_apart_and_legible() {
        for area in areas() {
            for count in 1..=grid_capacity(area) {
                assert_tidy(area, &grid(area, count));
            }
            let stage = Stage::new(area);
            assert_tidy(area, &[stage.strip(stage.capacity()), vec![stage.main]].concat());
        }
    }

    #[test]
    fn the_usual_window_holds_25_in_squares_and_a_small_one_turns_pages() {
        let [small, _, usual, _] = areas().collect::<Vec<_>>()[..] else { unreachable!() };
        assert_eq!((grid_capacity(small), grid_capacity(usual)), (4, 25));
        assert_eq!([4, 9, 25].map(|count| best_columns(usual, count).0), [2, 3, 5]);
    }
}
