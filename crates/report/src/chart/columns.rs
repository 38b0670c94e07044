//! Amounts stacked on each other, in columns that touch.

use super::frame::{Frame, Room};
use super::paper::ScaleKind;
use super::plot::Dimension;
use super::scale::Scale;
use super::scene::Scene;
use super::style::Key;
use crate::Result;

pub(crate) struct Columns {
    pub x: Dimension,
    pub y: Dimension,
    /// From the bottom up.
    pub layers: Vec<Key>,
    pub columns: Vec<StackedColumn>,
}

pub(crate) struct StackedColumn {
    pub span: [f64; 2],
    /// One for each layer.
    pub amounts: Vec<f64>,
    pub tip: String,
}

impl Columns {
    pub(super) fn draw(&self, scene: &mut Scene) -> Result<()> {
        let ends = Vec::from_iter(self.columns.iter().map(|it| it.span[1]));
        let tops = Vec::from_iter(self.columns.iter().map(|it| it.amounts.iter().sum::<f64>()));
        let [x, y] = [(ends, &self.x), (tops, &self.y)].map(|(values, dimension)| {
            Scale::fit(&values, &[], dimension.unit, dimension.spacing, Some(ScaleKind::Linear))
        });
        let room = Room { height: 180.0, left: 0.0, right: 8.0 };
        let frame = Frame::draw(scene, (&x, &self.x.title), (&y, &self.y.title), room)?;
        for StackedColumn { span: [from, to], amounts, tip } in &self.columns {
            scene.with_tip(tip, |scene| {
                let mut floor = 0.0;
                for (amount, key) in amounts.iter().zip(&self.layers).filter(|it| *it.0 > 0.0) {
                    let (top_left, bottom_right) =
                        (frame.at(*from, floor + amount), frame.at(*to, floor));
                    scene.rectangle(top_left, bottom_right, key.style.tint(0.8));
                    floor += amount;
                }
            });
        }
        scene.legend(&Vec::from_iter(self.layers.iter().map(|key| (key, false))), false);
        Ok(())
    }
}
