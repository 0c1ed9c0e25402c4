//! A companion: a craft that hovers and steers by sight, after Misu, Hashimoto and Ninomiya. The main job builds without it.
//!
//! [`topo`] finds landforms in one image, [`fixate`] holds a target through a folder of frames, and [`guide`] does both in
//! a closed loop.

pub mod fixate;
pub mod fixation;
pub mod guide;
pub mod marked;
pub mod pictures;
pub mod topo;
