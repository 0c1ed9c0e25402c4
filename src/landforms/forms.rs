//! The seven forms of terrain, each as blocks of 3 x 3 categories of normals. They are those of ideal surfaces.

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

/// With the everyday words after the paper's.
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
    /// Row by row from the top.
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

    /// At a place, for the form that is centred on the origin and turned toward the unit vector `way`.
    fn gradient(self, way: Vector2<f32>, place: Vector2<f32>) -> Vector2<f32> {
        let along = way * way.dot(&place);
        match self {
            Self::Mountain => -place,
            Self::Concavity => place,
            Self::Ridge => along - place,
            Self::Valley => place - along,
            Self::Saddle => 2.0 * along - place,
            Self::Plane => Vector2::zeros(),
            Self::Incline => -way,
        }
    }
}

pub fn templates() -> impl Iterator<Item = Template> {
    let forms = NAMES[..7].iter().flat_map(|&(_, form)| (0..form.directions()).map(move |direction| (form, direction)));
    forms.map(|(form, direction)| {
        let place = |k: usize| Vector2::new((k % 3) as f32 - 1.0, 1.0 - (k / 3) as f32);
        let categories = std::array::from_fn(|k| category_of(form.gradient(facing(direction + 1), place(k)), 0.01));
        Template { form, direction, categories }
    })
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
