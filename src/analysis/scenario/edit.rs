//! New values for some of a data set in one repeat, and what expressions become with them.

use std::sync::Arc;

use crate::model::{Entry, Expression, Field, Patchwork};

pub(super) struct Edit {
    pub repeat: usize,
    pub original: Arc<Field>,
    /// The new value of each cell that is touched, in order.
    pub cells: Vec<(usize, f64)>,
    /// For points, the new amount of each that is touched for a unit of its cell's volume, in order.
    pub rows: Vec<(usize, f64)>,
    /// The cell of each new source, and its amount for a unit of volume.
    pub added: Vec<(usize, f64)>,
}

fn look_up(values: &[(usize, f64)], wanted: usize) -> Option<f64> {
    values.binary_search_by_key(&wanted, |(key, _)| *key).ok().map(|place| values[place].1)
}

impl Edit {
    pub fn data(&self) -> &str {
        &self.original.name
    }

    fn scales(&self, patchwork: &Patchwork) -> bool {
        patchwork.amounts.as_deref() == Some(self.data())
    }

    fn weight(&self, entry: &Entry) -> f64 {
        look_up(&self.rows, entry.point as usize).unwrap_or(entry.weight)
    }

    /// Gives what it makes of an expression. `of_added` is what multiplies each new source where groups scale the rows.
    pub fn applier<'a>(
        &'a self,
        of_added: impl Fn(&Patchwork, usize) -> Expression + 'a,
    ) -> impl Fn(&Expression) -> Expression + 'a {
        let mut values = self.original.values.clone();
        self.cells.iter().for_each(|&(cell, value)| values[cell] = value);
        let field = Arc::new(Field { name: self.data().to_owned(), values });
        move |expression| {
            expression.map_leaves(&|leaf| match leaf {
                Expression::Field(old) if old.name == field.name => Some(Expression::Field(field.clone())),
                Expression::Patchwork(old) if self.scales(old) => {
                    let mut new = Patchwork::clone(old);
                    new.entries.iter_mut().for_each(|entry| entry.weight = self.weight(entry));
                    for (index, &(cell, weight)) in self.added.iter().enumerate() {
                        let scalar = new.scalars.len() as u32;
                        new.entries.push(Entry { place: cell as u32, scalar, weight, point: u32::MAX });
                        new.scalars.push(of_added(old, index));
                    }
                    new.entries.sort_by_key(|entry| entry.place);
                    Some(Expression::Patchwork(Arc::new(new)))
                }
                _ => None,
            })
        }
    }
}

/// The value in one cell after the edits of one repeat, which add no source that groups scale.
pub(super) fn edited_value(edits: &[Edit], expression: &Expression, point: &[f64], cell: usize) -> f64 {
    let of = |operand: &Expression| edited_value(edits, operand, point, cell);
    let edited = match expression {
        Expression::Unary(operator, operand) => Some(operator.apply(of(operand))),
        Expression::Binary(operator, left, right) => Some(operator.apply(of(left), of(right))),
        Expression::Field(field) => {
            edits.iter().find(|edit| edit.data() == field.name).and_then(|edit| look_up(&edit.cells, cell))
        }
        Expression::Patchwork(own) => edits.iter().find(|edit| edit.scales(own)).map(|edit| {
            let part = |entry: &Entry| edit.weight(entry) * own.scalars[entry.scalar as usize].value_at(point, 0);
            own.entries_at(cell).map(part).sum()
        }),
        _ => None,
    };
    edited.unwrap_or_else(|| expression.value_at(point, cell))
}
