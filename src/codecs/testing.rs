//! TIFFs for the tests of several formats.

use std::collections::BTreeMap;

/// One image of a TIFF, with a strip for each row unless its tags say otherwise.
pub struct TiffPage {
    /// Each tag's type, count and bytes.
    tags: BTreeMap<u16, (u16, usize, Vec<u8>)>,
    blocks: Vec<Vec<u8>>,
}

impl TiffPage {
    pub fn of_bytes(width: u16, height: u16, blocks: Vec<Vec<u8>>) -> Self {
        let tags = [(256, width), (257, height), (258, 8), (262, 1), (278, 1)];
        tags.into_iter().fold(Self { tags: BTreeMap::new(), blocks }, |page, (tag, value)| page.shorts(tag, &[value]))
    }

    /// An empty block is absent.
    pub fn blocks(self, blocks: Vec<Vec<u8>>) -> Self {
        Self { blocks, ..self }
    }

    pub fn shorts(self, tag: u16, values: &[u16]) -> Self {
        self.with(tag, 3, values.len(), values.iter().flat_map(|value| value.to_le_bytes()).collect())
    }

    pub fn doubles(self, tag: u16, values: &[f64]) -> Self {
        self.with(tag, 12, values.len(), values.iter().flat_map(|value| value.to_le_bytes()).collect())
    }

    pub fn text(self, tag: u16, text: &str) -> Self {
        self.with(tag, 2, text.len() + 1, format!("{text}\0").into_bytes())
    }

    fn with(mut self, tag: u16, kind: u16, count: usize, bytes: Vec<u8>) -> Self {
        self.tags.insert(tag, (kind, count, bytes));
        self
    }
}

/// The tiff crate writes neither masks nor absent blocks.
pub fn tiff_of(pages: &[TiffPage]) -> Vec<u8> {
    let long = |value: usize| (value as u32).to_le_bytes();
    let (mut file, mut link_at) = (b"II*\0\0\0\0\0".to_vec(), 4);
    for page in pages {
        let (mut offsets, mut lengths) = (Vec::new(), Vec::new());
        for block in &page.blocks {
            offsets.extend(long(if block.is_empty() { 0 } else { file.len() }));
            lengths.extend(long(block.len()));
            file.extend(block);
        }
        let mut tags = page.tags.clone();
        let block_tags = if tags.contains_key(&322) { [324, 325] } else { [273, 279] };
        tags.extend(block_tags.into_iter().zip([offsets, lengths].map(|bytes| (4, page.blocks.len(), bytes))));
        let mut directory = (tags.len() as u16).to_le_bytes().to_vec();
        for (tag, (kind, count, mut bytes)) in tags {
            if bytes.len() > 4 {
                let at = file.len();
                file.extend(std::mem::replace(&mut bytes, long(at).into()));
            }
            bytes.resize(4, 0);
            directory.extend([&tag.to_le_bytes()[..], &kind.to_le_bytes(), &long(count), &bytes].concat());
        }
        let start = long(file.len());
        file[link_at..link_at + 4].copy_from_slice(&start);
        file.extend(directory);
        link_at = file.len();
        file.extend([0; 4]);
    }
    file
}
