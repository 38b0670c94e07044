//! Charts: what they hold, and how they are drawn.
//!
//! plotters draws the axes onto a [`Scene`], which also keeps what plotters has no word for: dashes,
//! hover texts, and which lock a shape belongs to. A scene is then written as SVG, PNG or PDF.

mod bars;
mod columns;
mod dodge;
mod flames;
mod frame;
mod grid;
mod intervals;
mod legend;
mod map;
mod paper;
mod pdf;
mod plot;
mod png;
mod scale;
mod scene;
mod style;
mod svg;

pub(crate) use bars::{Bar, BarRow, Bars};
pub(crate) use columns::{Columns, StackedColumn};
pub(crate) use flames::{FlameBox, Flames};
pub(crate) use grid::{Grid, Tile};
pub(crate) use intervals::{IntervalRow, Intervals};
pub(crate) use map::{Map, MapCell, MapRow};
pub use paper::{Paper, ScaleKind};
pub(crate) use plot::{Dimension, Guide, Mark, Plot, Series};
pub(crate) use scale::{Scale, Spacing};
pub(crate) use scene::Scene;
pub(crate) use style::{Colour, Key, Style, shade};

use crate::Result;
use crate::text::{shorten, wrap};
use scene::{Anchor, Text, text_width};
use style::{INK, MUTED};

/// Of a report's chart, in CSS pixels.
const WIDTH: f64 = 560.0;
/// Of one that is drawn across a whole page.
const BROAD_WIDTH: f64 = 1200.0;
const MARGIN: f64 = 12.0;
const LABEL_SIZE: f64 = 12.5;
const NOTE_SIZE: f64 = 11.5;
const LINE_HEIGHT: f64 = 17.0;
/// In characters: room for a lock and two of its settings.
const LONGEST_LABEL: usize = 52;

pub(crate) struct Chart {
    pub title: String,
    pub subtitle: String,
    pub body: Body,
    pub notes: Vec<String>,
}

pub(crate) enum Body {
    Plot(Plot),
    Bars(Bars),
    Columns(Columns),
    Flames(Flames),
    Grid(Grid),
    Intervals(Intervals),
    Map(Map),
}

impl Body {
    fn draw(&self, scene: &mut Scene) -> Result<()> {
        match self {
            Self::Plot(plot) => plot.draw(scene)?,
            Self::Bars(bars) => bars.draw(scene)?,
            Self::Columns(columns) => columns.draw(scene)?,
            Self::Flames(flames) => flames.draw(scene),
            Self::Grid(grid) => grid.draw(scene)?,
            Self::Intervals(intervals) => intervals.draw(scene)?,
            Self::Map(map) => map.draw(scene),
        }
        Ok(())
    }
}

impl Chart {
    /// Stacks the titles, the body, the legend and the notes, so that none covers another.
    pub(crate) fn draw(&self) -> Result<Scene> {
        let mut scene = Scene::new(&format!("{}. {}", self.title, self.subtitle));
        match &self.body {
            Body::Map(map) => scene.width = scene.width.max(map.least_width()),
            Body::Columns(_) | Body::Flames(_) => scene.width = BROAD_WIDTH,
            _ => {}
        }
        scene.height = MARGIN;
        scene.paragraph(&self.title, 15.0, INK);
        scene.paragraph(&shorten(&self.subtitle, 240), LABEL_SIZE, MUTED);
        scene.height += 6.0;
        self.body.draw(&mut scene)?;
        for note in &self.notes {
            scene.paragraph(note, NOTE_SIZE, MUTED);
        }
        scene.height += MARGIN / 2.0;
        Ok(scene)
    }
}

impl Scene {
    fn paragraph(&mut self, text: &str, size: f64, colour: Colour) {
        if self.paper.is_some() {
            return self.unwritten.push(text.into());
        }
        let room = self.width.min(1.4 * WIDTH) - 2.0 * MARGIN;
        for line in wrap(text, |line| text_width(line, size) <= room) {
            let at = [MARGIN, self.height + size * 0.6];
            self.text(Text { size, colour, ..Text::new(shorten(&line, 140), at, Anchor::Start) });
            self.height += size * 1.35;
        }
    }
}
