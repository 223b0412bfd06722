//! Colours, type and spacing.

use std::sync::Arc;

use eframe::egui::{
    Color32, Context, CornerRadius, FontData, FontDefinitions, FontFamily, FontId, Margin, Stroke, TextStyle,
    Theme, vec2,
};
use fontique::{Attributes, Collection, FontWeight, GenericFamily, QueryStatus, SourceCache};

pub const BACKGROUND: Color32 = Color32::from_rgb(0x0f, 0x12, 0x16);
pub const SURFACE: Color32 = Color32::from_rgb(0x19, 0x1d, 0x24);
pub const RAISED: Color32 = Color32::from_rgb(0x27, 0x2d, 0x37);
pub const LINE: Color32 = Color32::from_rgb(0x33, 0x3a, 0x46);
/// Behind words that lie on a picture.
pub const SCRIM: Color32 = Color32::from_rgba_premultiplied(6, 8, 10, 190);
pub const TEXT: Color32 = Color32::from_rgb(0xee, 0xf1, 0xf5);
pub const QUIET: Color32 = Color32::from_rgb(0x9c, 0xa6, 0xb4);
pub const ACCENT: Color32 = Color32::from_rgb(0x3d, 0xd6, 0xb0);
pub const WARNING: Color32 = Color32::from_rgb(0xf5, 0xbd, 0x56);
pub const DANGER: Color32 = Color32::from_rgb(0xd9, 0x3a, 0x41);
/// [`DANGER`], light enough to read on a dark ground.
pub const ALERT: Color32 = Color32::from_rgb(0xff, 0x8c, 0x8c);
pub const BLUE: Color32 = Color32::from_rgb(0x74, 0xab, 0xff);

pub const RADIUS: u8 = 12;
pub const GAP: f32 = 10.0;
pub const FIELD_HEIGHT: f32 = 38.0;

pub fn regular(size: f32) -> FontId {
    FontId::proportional(size)
}

pub fn strong(size: f32) -> FontId {
    FontId::new(size, strong_family())
}

fn strong_family() -> FontFamily {
    FontFamily::Name("strong".into())
}

pub fn install(ctx: &Context) {
    ctx.set_fonts(fonts());
    ctx.set_theme(Theme::Dark);
    ctx.style_mut_of(Theme::Dark, |style| {
        style.text_styles.insert(TextStyle::Body, regular(14.0));
        style.text_styles.insert(TextStyle::Button, regular(14.0));
        style.interaction.selectable_labels = false;
        style.interaction.tooltip_delay = 0.3;
        style.spacing.item_spacing = vec2(8.0, 8.0);
        style.spacing.button_padding = vec2(11.0, 7.0);
        style.spacing.scroll.dormant_handle_opacity = 0.25;
        style.spacing.scroll.bar_width = 6.0;
        style.spacing.menu_margin = Margin::same(8);

        let visuals = &mut style.visuals;
        visuals.panel_fill = BACKGROUND;
        visuals.window_fill = SURFACE;
        visuals.window_stroke = Stroke::new(1.0, LINE);
        visuals.menu_corner_radius = CornerRadius::same(10);
        visuals.extreme_bg_color = BACKGROUND;
        visuals.weak_text_color = Some(QUIET.gamma_multiply(0.8));
        visuals.selection.bg_fill = ACCENT.gamma_multiply(0.25);
        visuals.selection.stroke = Stroke::new(1.0, ACCENT);
        visuals.text_cursor.stroke = Stroke::new(1.5, ACCENT);
        let widgets = &mut visuals.widgets;
        for (widget, fill, edge) in [
            (&mut widgets.noninteractive, SURFACE, LINE),
            (&mut widgets.inactive, RAISED, LINE),
            (&mut widgets.hovered, LINE, LINE),
            (&mut widgets.active, LINE, ACCENT),
            (&mut widgets.open, LINE, LINE),
        ] {
            (widget.bg_fill, widget.weak_bg_fill) = (fill, fill);
            widget.bg_stroke = Stroke::new(1.0, edge);
            widget.fg_stroke = Stroke::new(1.0, TEXT);
            widget.corner_radius = CornerRadius::same(8);
            widget.expansion = 0.0;
        }
    });
}

/// The system's own interface font in two weights, ahead of egui's. eframe finds fonts for other
/// scripts when a name needs them.
fn fonts() -> FontDefinitions {
    let mut fonts = FontDefinitions::default();
    let built_in = fonts.families.get(&FontFamily::Proportional).cloned().unwrap_or_default();
    let mut collection = Collection::default();
    for (family, weight) in
        [(FontFamily::Proportional, FontWeight::NORMAL), (strong_family(), FontWeight::SEMI_BOLD)]
    {
        let mut names = built_in.clone();
        if let Some(font) = interface_font(&mut collection, weight) {
            names.insert(0, family.to_string());
            fonts.font_data.insert(family.to_string(), Arc::new(font));
        }
        fonts.families.insert(family, names);
    }
    fonts
}

fn interface_font(collection: &mut Collection, weight: FontWeight) -> Option<FontData> {
    let mut cache = SourceCache::default();
    let mut query = collection.query(&mut cache);
    query.set_families([GenericFamily::SystemUi, GenericFamily::SansSerif]);
    query.set_attributes(Attributes { weight, ..Attributes::default() });
    let mut found = None;
    query.matches_with(|font| {
        if font.charmap().and_then(|charmap| charmap.map('a')).is_none() {
            return QueryStatus::Continue;
        }
        let mut data = FontData::from_blob(font.blob.clone().into_raw_parts().0, font.index);
        data.tweak.coords.push(b"wght", weight.value());
        found = Some(data);
        QueryStatus::Stop
    });
    found
}
