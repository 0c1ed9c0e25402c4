//! A scene for a craft that hovers, as in its file. `docs/companions/guide.md` describes each key.

use hopmap_data::limits::within;
use hopmap_sim::scene::Sun;
use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HoverScene {
    #[serde(default, rename = "format_version")]
    pub _format_version: u32,
    pub seed: u64,
    /// At the start.
    pub altitude_m: f64,
    pub plan: Vec<Demand>,
    /// Spans of time in which the camera gives only noise.
    #[serde(default)]
    pub blackouts_s: Vec<[f64; 2]>,
    #[serde(default)]
    pub ground: Landscape,
    #[serde(default)]
    pub sun: Sun,
    #[serde(default)]
    pub craft: Craft,
}

/// Where to be by a time: this high over the best site for an expression.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Demand {
    pub find: String,
    pub time_s: f64,
    pub altitude_m: f64,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Landscape {
    pub side_m: f64,
    pub relief_m: f64,
    pub contrast: f64,
    pub craters_per_km2: f64,
    pub mounds_per_km2: f64,
    pub ridges_per_km2: f64,
    /// Of craters and mounds; ridges are up to three times the least wide.
    pub width_m: [f64; 2],
}

impl Default for Landscape {
    fn default() -> Self {
        Self {
            side_m: 1800.0,
            relief_m: 2.0,
            contrast: 0.4,
            craters_per_km2: 160.0,
            mounds_per_km2: 80.0,
            ridges_per_km2: 50.0,
            width_m: [14.0, 100.0],
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Craft {
    /// The camera is square and looks straight down, with +y at its top.
    pub side_px: usize,
    pub field_deg: f64,
    pub interval_s: f64,
    pub thrust_mps2: f64,
    pub shortest_pulse_s: f64,
    /// The errors that the craft has, each one sigma.
    pub thrust_sigma_pct: f64,
    pub altimeter_sigma_pct: f64,
    pub attitude_sigma_deg: f64,
    pub noise: f64,
    /// The craft is not told of it.
    pub gravity_mps2: f64,
    /// Match the target's own block as well, to renew its offset from the fixation point.
    pub resights: bool,
}

impl Default for Craft {
    fn default() -> Self {
        Self {
            side_px: 384,
            field_deg: 55.0,
            interval_s: 10.0,
            thrust_mps2: 0.03,
            shortest_pulse_s: 0.1,
            thrust_sigma_pct: 3.0,
            altimeter_sigma_pct: 0.2,
            attitude_sigma_deg: 0.02,
            noise: 0.005,
            gravity_mps2: 1e-4,
            resights: true,
        }
    }
}

impl Craft {
    pub fn focal_px(&self) -> f64 {
        self.side_px as f64 / 2.0 / (self.field_deg.to_radians() / 2.0).tan()
    }
}

impl HoverScene {
    pub fn check(&self) -> Result<(), String> {
        let Self { ground, craft, sun, .. } = self;
        let [least_m, most_m] = ground.width_m;
        for (key, value, range) in [
            ("altitude_m", self.altitude_m, 10.0..=1e4),
            ("the number of steps in plan", self.plan.len() as f64, 1.0..=100.0),
            ("sun.heading_deg", sun.heading_deg, -360.0..=360.0),
            ("sun.elevation_deg", sun.elevation_deg, 2.0..=85.0),
            ("ground.side_m", ground.side_m, 100.0..=6000.0),
            ("ground.relief_m", ground.relief_m, 0.0..=50.0),
            ("ground.contrast", ground.contrast, 0.0..=2.0),
            ("ground.craters_per_km2", ground.craters_per_km2, 0.0..=1000.0),
            ("ground.mounds_per_km2", ground.mounds_per_km2, 0.0..=1000.0),
            ("ground.ridges_per_km2", ground.ridges_per_km2, 0.0..=1000.0),
            ("the first value of ground.width_m", least_m, 4.0..=100.0),
            ("the second value of ground.width_m", most_m, least_m..=500.0),
            ("craft.side_px", craft.side_px as f64, 160.0..=4096.0),
            ("craft.field_deg", craft.field_deg, 5.0..=120.0),
            ("craft.interval_s", craft.interval_s, 0.1..=600.0),
            ("craft.thrust_mps2", craft.thrust_mps2, 1e-5..=20.0),
            ("craft.shortest_pulse_s", craft.shortest_pulse_s, 0.0..=craft.interval_s),
            ("craft.thrust_sigma_pct", craft.thrust_sigma_pct, 0.0..=30.0),
            ("craft.altimeter_sigma_pct", craft.altimeter_sigma_pct, 0.0..=10.0),
            ("craft.attitude_sigma_deg", craft.attitude_sigma_deg, 0.0..=5.0),
            ("craft.noise", craft.noise, 0.0..=1.0),
            ("craft.gravity_mps2", craft.gravity_mps2, 0.0..=craft.thrust_mps2),
        ] {
            within(key, value, range)?;
        }
        let mut last_s = 0.0;
        for (number, step) in (1..).zip(&self.plan) {
            within(
                &format!("time_s of step {number}"),
                step.time_s,
                last_s + craft.interval_s..=1e4 * craft.interval_s,
            )?;
            within(&format!("altitude_m of step {number}"), step.altitude_m, 10.0..=1e4)?;
            last_s = step.time_s;
        }
        Ok(())
    }
}
