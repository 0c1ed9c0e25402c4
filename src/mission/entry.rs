//! A frame's files, and what their headers say.

use serde::{Deserialize, Serialize};

use super::Source;
use super::folder::{Listing, is_label};
use crate::error::Fault;
use crate::formats::label::{MAX_LABEL_BYTES, Stamp};
use crate::formats::{files, image};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct FrameEntry {
    /// From the hop's folder.
    pub file: String,
    pub time_s: Option<f64>,
    pub altimeter_m: Option<f64>,
    /// `None` if the file is missing or cannot be read.
    pub sha256: Option<String>,
    /// Width and height, if the header can be read.
    pub size: Option<(usize, usize)>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub companion: Option<Companion>,
}

/// The other file of a frame with a detached label.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Companion {
    /// From the hop's folder.
    pub file: String,
    pub sha256: Option<String>,
    /// Otherwise it holds the pixels, and the frame is named by its label.
    pub is_label: bool,
}

impl FrameEntry {
    pub(super) fn named(file: &str) -> Self {
        Self { file: file.to_owned(), ..Self::default() }
    }

    /// Each file with its hash, the label first.
    pub fn files(&self) -> Vec<(&str, Option<&str>)> {
        let mut files = vec![(self.file.as_str(), self.sha256.as_deref())];
        if let Some(Companion { file, sha256, is_label }) = &self.companion {
            files.insert(usize::from(!is_label), (file, sha256.as_deref()));
        }
        files
    }

    /// Fills in what the files say, and gives the time in their label. `hop` is empty or ends in `/`, and `beside`
    /// lists the folder that the file lies in.
    pub(super) fn examine(&mut self, source: &Source, hop: &str, beside: &Listing) -> Stamp {
        let Ok(own) = read_file(source, hop, &self.file) else { return Stamp::default() };
        let (folder, name) = self.file.split_at(self.file.rfind('/').map_or(0, |slash| slash + 1));
        let own_label = image::label_of(&own).ok().flatten();
        let pointed_to = own_label.as_ref().and_then(|label| beside.find(label.data_file.as_ref()?));
        let (mut labels, mut sizes) = (vec![own_label], vec![image::size_of(&own)]);
        if let Some(other) = pointed_to.or(beside.companion(name)) {
            let (file, is_label) = (format!("{folder}{other}"), is_label(other));
            let bytes = read_file(source, hop, &file).ok();
            self.companion = Some(Companion { sha256: bytes.as_deref().map(files::sha256_hex), file, is_label });
            labels.insert(usize::from(!is_label), bytes.as_ref().and_then(|bytes| image::label_of(bytes).ok()?));
            sizes.insert(usize::from(!is_label), bytes.and_then(|bytes| image::size_of(&bytes)));
        }
        (self.sha256, self.size) = (Some(files::sha256_hex(&own)), sizes.into_iter().flatten().next());
        let mut stamps = labels.into_iter().flatten().map(|label| label.time);
        stamps.find(|stamp| *stamp != Stamp::default()).unwrap_or_default()
    }
}

/// Reads a label or an image, each within its own limit of size. `hop` is empty or ends in `/`.
pub(super) fn read_file(source: &Source, hop: &str, file: &str) -> Result<Vec<u8>, Fault> {
    let limit_bytes = if is_label(file) { MAX_LABEL_BYTES as u64 } else { image::MAX_FILE_BYTES };
    source.read_detailed(&format!("{hop}{file}"), limit_bytes)
}
