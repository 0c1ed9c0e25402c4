//! The points of one cube: as weighted sums to work with, and as packed means to keep.

use nalgebra::Vector3;

/// Each attribute is summed times its point's weight, the inverse variance of its height in cells.
#[derive(Clone, Copy)]
pub struct Voxel {
    pub key: [i32; 3],
    pub weight: f64,
    position_m: Vector3<f64>,
    normal: Vector3<f32>,
    colour: Vector3<f32>,
    sigma_m: f32,
}

/// Half of a [`Voxel`]'s size.
#[derive(Clone, Copy)]
pub struct Packed {
    pub key: [i32; 3],
    pub weight: f32,
    pub sigma_m: f32,
    /// Shares of the cube's side.
    place: [u16; 3],
    normal: [i16; 3],
    pub colour: [u8; 3],
}

impl Voxel {
    pub fn new(
        key: [i32; 3],
        weight: f64,
        position_m: Vector3<f64>,
        normal: Vector3<f32>,
        colour: [u8; 3],
        sigma_m: f32,
    ) -> Self {
        let times = weight as f32;
        let colour = Vector3::from(colour.map(f32::from)) * times;
        Self { key, weight, position_m: position_m * weight, normal: normal * times, colour, sigma_m: sigma_m * times }
    }

    pub fn joined(mut self, other: Self) -> Self {
        self.weight += other.weight;
        self.position_m += other.position_m;
        self.normal += other.normal;
        self.colour += other.colour;
        self.sigma_m += other.sigma_m;
        self
    }

    pub fn position_m(&self) -> Vector3<f64> {
        self.position_m / self.weight
    }

    pub fn colour(&self) -> [f32; 3] {
        (self.colour / self.weight as f32).into()
    }

    /// A mean, which does not shrink with the count: neighbouring stereo points share their errors.
    pub fn sigma_m(&self) -> f32 {
        self.sigma_m / self.weight as f32
    }

    pub fn packed(&self, cell_m: f64) -> Packed {
        let shares = self.position_m() / cell_m - Vector3::from(self.key).cast::<f64>();
        Packed {
            key: self.key,
            weight: self.weight as f32,
            sigma_m: self.sigma_m(),
            place: shares.map(|share| (share * 65536.0) as u16).into(),
            normal: (self.normal * (32767.0 / self.weight as f32)).map(|part| part as i16).into(),
            colour: self.colour().map(|level| (level + 0.5) as u8),
        }
    }
}

impl Packed {
    pub fn position_m(&self, cell_m: f64) -> Vector3<f64> {
        Vector3::from_fn(|k, _| (f64::from(self.key[k]) + (f64::from(self.place[k]) + 0.5) / 65536.0) * cell_m)
    }

    /// The mean, so not of unit length.
    pub fn normal(&self) -> Vector3<f32> {
        Vector3::from(self.normal.map(f32::from)) / 32767.0
    }

    pub fn unpacked(&self, cell_m: f64) -> Voxel {
        Voxel::new(self.key, self.weight.into(), self.position_m(cell_m), self.normal(), self.colour, self.sigma_m)
    }
}
