//! What a check found amiss with a hop. `docs/guides/troubleshooting.md` has a row for each code.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The kind of a doubt. Its name in files is stable, since scripts act on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    FixedInImage,
    BayerMosaic,
    FramesSkipped,
    LensEstimated,
    LensCorrected,
    LensOfOtherKind,
    LensHeld,
    LensDiffers,
    LensUnchecked,
    ReprojectionError,
    FramesOffParabola,
    ScaleUncertain,
    AltimeterConflict,
    FlightTime,
    HopTooLong,
    HopTooShort,
    LaunchAngle,
    TravellingShadow,
    LaunchHeight,
    TouchdownHeight,
    NotAligned,
    AlignmentUnsettled,
    GoalFrameLost,
    PoweredFlight,
    SpinUnknown,
    SpinConflict,
    HeadingConflict,
    ThreeFrames,
    ImuUnits,
    ImuAxes,
    ImuClock,
    ImuGap,
    ImuSaturated,
    ImuErrors,
    ImuUnused,
    UnlikelySize,
    Stabilised,
    LaunchPointUnknown,
    FocalChange,
    OffsetConflict,
    DragConflict,
    FrameRateConflict,
    LaunchPlace,
    LinkConflict,
    DoubledGround,
    LaunchErrors,
    RestPlace,
    MountingConflict,
    CameraUnused,
    VerticalAssumed,
    ControlConflict,
    AttitudeConflict,
    RangeConflict,
    LaunchPointConflict,
    GravityConflict,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Doubt {
    pub code: Code,
    /// The size of what was found, in the unit that the code's row in the manual gives.
    pub figure: f64,
    /// What was found, with that figure, as a clause without a full stop.
    pub finding: String,
    /// What to do about it, in the same form.
    pub advice: String,
    /// Whether a command would be unsafe, so that none is given.
    pub withholds_command: bool,
}

impl Doubt {
    pub fn new(code: Code, figure: f64, finding: impl Into<String>, advice: impl Into<String>) -> Self {
        // JSON has no number for what is not finite.
        let figure = if figure.is_nan() { 0.0 } else { figure.clamp(f64::MIN, f64::MAX) };
        Self { code, figure, finding: finding.into(), advice: advice.into(), withholds_command: false }
    }

    pub fn withholding_if(self, is_unsafe: bool) -> Self {
        Self { withholds_command: is_unsafe, ..self }
    }
}

impl fmt::Display for Code {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(out)
    }
}

impl fmt::Display for Doubt {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}; {} [{}]", self.finding, self.advice, self.code)
    }
}
