//! The CD_TEXT blocks of a TOC file.

use super::tokens::Tokens;
use crate::disc::cd_text::{Block, ENGLISH, Item, MAX_BLOCKS};
use crate::image::error::Cause;

/// The blocks of CD-TEXT, by their language number in the file.
#[derive(Default)]
pub(super) struct Languages([Block; MAX_BLOCKS]);

impl Languages {
    /// Reads what follows CD_TEXT, for the track `owner` or, if that is 0, for the disc.
    pub(super) fn read(&mut self, tokens: &mut Tokens<'_>, owner: u8) -> Result<(), Cause> {
        tokens.expect("{")?;
        while !tokens.take_exact("}") {
            if tokens.take_exact("LANGUAGE_MAP") {
                self.read_map(tokens)?;
            } else {
                tokens.expect("LANGUAGE")?;
                let block = tokens.take(|word| self.0.get_mut(word.parse::<usize>().ok()?));
                read_items(
                    block.ok_or_else(|| tokens.unexpected("a language from 0 to 7"))?,
                    tokens,
                    owner,
                )?;
            }
        }
        Ok(())
    }

    /// Its entries are like `0 : EN`, with or without the spaces.
    fn read_map(&mut self, tokens: &mut Tokens<'_>) -> Result<(), Cause> {
        tokens.expect("{")?;
        let mut words = String::new();
        while !tokens.take_exact("}") {
            words += &format!(" {}", tokens.word()?.replace(':', " "));
        }
        for entry in words.split_whitespace().collect::<Vec<&str>>().chunks(2) {
            let block = entry[0].parse().ok().and_then(|number: usize| self.0.get_mut(number));
            let code = entry
                .get(1)
                .and_then(|&code| if code == "EN" { Some(ENGLISH) } else { code.parse().ok() });
            let (Some(block), Some(code)) = (block, code) else {
                return Err(Cause::Invalid(
                    "write each entry of LANGUAGE_MAP like `0 : EN` or `1 : 8`".into(),
                ));
            };
            block.language = code;
        }
        Ok(())
    }

    pub(super) fn into_blocks(self) -> Vec<Block> {
        let or_english = |block: Block| match block.language {
            0 => Block { language: ENGLISH, ..block },
            _ => block,
        };
        self.0.map(or_english).into()
    }
}

fn read_items(block: &mut Block, tokens: &mut Tokens<'_>, owner: u8) -> Result<(), Cause> {
    tokens.expect("{")?;
    while !tokens.take_exact("}") {
        let name = tokens.word()?;
        // The encoding follows from the text.
        if name.starts_with("ENCODING_") {
            continue;
        }
        let bytes = (!tokens.is_at_string()).then(|| read_bytes(tokens)).transpose()?;
        let text = match &bytes {
            Some(bytes) => {
                bytes.iter().take_while(|&&byte| byte != 0).copied().map(char::from).collect()
            }
            None => tokens.string()?,
        };
        let item = if matches!(&*name, "UPC_EAN" | "ISRC") {
            Some(Item::Code)
        } else {
            Item::named(&name)
        };
        match (item, binary_pack_type(&name), bytes) {
            (Some(item), ..) => drop(block.strings.insert((owner, item), text)),
            (None, Some(kind), Some(bytes)) if owner == 0 => drop(block.binary.insert(kind, bytes)),
            // SIZE_INFO is made anew, and the rest is reserved.
            _ => {}
        }
    }
    Ok(())
}

fn read_bytes(tokens: &mut Tokens<'_>) -> Result<Vec<u8>, Cause> {
    tokens.expect("{")?;
    let mut bytes = Vec::new();
    while !tokens.take_exact("}") {
        bytes.push(tokens.number()?);
    }
    Ok(bytes)
}

fn binary_pack_type(name: &str) -> Option<u8> {
    let types = [("GENRE", 0x87), ("TOC_INFO1", 0x88), ("TOC_INFO2", 0x89), ("CLOSED", 0x8d)];
    types.into_iter().find_map(|(known, kind)| (known == name).then_some(kind))
}
