//! A flame graph: each box stands on its caller's, and is as wide as its share.

use super::scene::{Anchor, Scene, Shape, Text, corners, text_width};
use super::style::{Colour, WHITE, ink_on};
use super::{BROAD_WIDTH, MARGIN, NOTE_SIZE};

const PITCH: f64 = 19.0;
const PADDING: f64 = 3.0;
/// In characters. A label that must be shorter says nothing.
const SHORTEST_LABEL: usize = 4;
const LONGEST_LABEL: usize = 160;

pub(crate) struct Flames {
    pub boxes: Vec<FlameBox>,
    /// Cuts a name to a number of characters.
    pub shorten: fn(&str, usize) -> String,
}

pub(crate) struct FlameBox {
    pub name: String,
    /// Its left and right edges, from 0 to 1.
    pub span: [f64; 2],
    /// How many boxes are below it.
    pub depth: usize,
    pub fill: Colour,
    pub tip: String,
}

impl Flames {
    pub(super) fn draw(&self, scene: &mut Scene) {
        let rows = self.boxes.iter().map(|it| it.depth + 1).max().unwrap_or(0);
        let floor = scene.height + rows as f64 * PITCH;
        for FlameBox { name, span, depth, fill, tip } in &self.boxes {
            let [left, right] = span.map(|it| MARGIN + it * (BROAD_WIDTH - 2.0 * MARGIN));
            let bottom = floor - *depth as f64 * PITCH;
            scene.with_tip(tip, |scene| {
                let points = corners([[left, bottom - PITCH], [right, bottom]]).into();
                scene.push(Shape::Polygon { points, fill: *fill, edge: Some(WHITE) });
                let label = self.label(name, right - left - 2.0 * PADDING);
                let text = Text::new(label, [left + PADDING, bottom - PITCH / 2.0], Anchor::Start);
                scene.text(Text { size: NOTE_SIZE, colour: ink_on(*fill), ..text });
            });
        }
        scene.height = floor + MARGIN / 2.0;
    }

    fn label(&self, name: &str, room: f64) -> String {
        let most = ((room / text_width("t", NOTE_SIZE)) as usize).min(LONGEST_LABEL);
        let mut labels = (SHORTEST_LABEL..=most).rev().map(|limit| (self.shorten)(name, limit));
        labels.find(|label| text_width(label, NOTE_SIZE) <= room).unwrap_or_default()
    }
}
