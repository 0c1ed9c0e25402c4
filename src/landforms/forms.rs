//! The seven forms of terrain, as templates of 3 x 3 categories of normals, which are derived from ideal surfaces.

use nalgebra::Vector2;

use super::normals::{category_of, facing};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Mountain,
    Ridge,
    Plane,
    Valley,
    Concavity,
    Saddle,
    Incline,
}

const FORM_COUNT: usize = 7;

/// The paper's name for each form, and then the everyday words for some.
pub const NAMES: [(&str, Form); 10] = [
    ("mountain", Form::Mountain),
    ("ridge", Form::Ridge),
    ("plane", Form::Plane),
    ("valley", Form::Valley),
    ("concavity", Form::Concavity),
    ("saddle", Form::Saddle),
    ("incline", Form::Incline),
    ("mound", Form::Mountain),
    ("plain", Form::Plane),
    ("crater", Form::Concavity),
];
pub const COMPASS: [&str; 8] = ["n", "ne", "e", "se", "s", "sw", "w", "nw"];

pub struct Template {
    pub form: Form,
    /// A point of the compass: where an incline faces, or along which a ridge, a valley or a saddle's crest runs.
    pub direction: usize,
    /// The categories of the nine samples, row by row from the top.
    pub categories: [usize; 9],
}

impl Form {
    /// The number of its templates.
    pub fn directions(self) -> usize {
        match self {
            Self::Mountain | Self::Plane | Self::Concavity => 1,
            Self::Ridge | Self::Valley | Self::Saddle => 4,
            Self::Incline => 8,
        }
    }

    /// The gradient at a place on the ideal form, which is centred on the origin and turned toward the unit `axis`.
    fn gradient(self, axis: Vector2<f32>, place: Vector2<f32>) -> Vector2<f32> {
        let along = axis * axis.dot(&place);
        match self {
            Self::Mountain => -place,
            Self::Concavity => place,
            Self::Ridge => along - place,
            Self::Valley => place - along,
            Self::Saddle => 2.0 * along - place,
            Self::Plane => Vector2::zeros(),
            Self::Incline => -axis,
        }
    }
}

impl Template {
    fn new(form: Form, direction: usize) -> Self {
        let axis = facing(direction + 1);
        let categories = std::array::from_fn(|sample| {
            let (row, column) = (sample / 3, sample % 3);
            let place = Vector2::new(column as f32 - 1.0, 1.0 - row as f32);
            category_of(form.gradient(axis, place), 0.01)
        });
        Self { form, direction, categories }
    }
}

/// A template for each direction of each form.
pub fn templates() -> impl Iterator<Item = Template> {
    let forms = NAMES[..FORM_COUNT].iter().map(|&(_, form)| form);
    forms.flat_map(|form| (0..form.directions()).map(move |direction| Template::new(form, direction)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mountain_faces_outward_a_ridge_to_its_sides_and_no_two_templates_are_alike() {
        let all: Vec<_> = templates().map(|template| template.categories).collect();
        assert_eq!(all[..2], [[8, 1, 2, 7, 0, 3, 6, 5, 4], [7, 0, 3, 7, 0, 3, 7, 0, 3]]);
        assert_eq!(all.iter().collect::<std::collections::BTreeSet<_>>().len(), 23);
    }
}
