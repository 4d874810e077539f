//! The syntax of well-known text.

use crate::data::projection::plain;

const DEEPEST: usize = 30;

/// `KEYWORD[arguments and further nodes]`.
#[derive(Default)]
pub(super) struct Node {
    /// In upper case.
    pub keyword: String,
    pub arguments: Vec<String>,
    pub children: Vec<Node>,
}

impl Node {
    /// The first node of a text. `None` if its brackets do not close.
    pub fn parse(text: &str) -> Option<Self> {
        let (mut open, mut word, mut quoted) = (Vec::<Self>::new(), String::new(), false);
        for letter in text.chars() {
            match letter {
                '"' => quoted = !quoted,
                '[' | '(' if !quoted && open.len() == DEEPEST => return None,
                '[' | '(' if !quoted => {
                    open.push(Self { keyword: std::mem::take(&mut word).trim().to_uppercase(), ..Self::default() });
                }
                ',' | ']' | ')' if !quoted => {
                    open.last_mut()?.arguments.push(std::mem::take(&mut word).trim().into());
                    if letter != ',' {
                        let node = open.pop()?;
                        let Some(parent) = open.last_mut() else { return Some(node) };
                        parent.children.push(node);
                    }
                }
                _ => word.push(letter),
            }
        }
        None
    }

    pub fn text(&self, position: usize) -> &str {
        self.arguments.get(position).map_or("", String::as_str)
    }

    pub fn name(&self) -> String {
        plain(self.text(0))
    }

    pub fn number(&self, position: usize) -> Option<f64> {
        self.text(position).parse().ok()
    }

    pub fn is(&self, keywords: &[&str]) -> bool {
        keywords.contains(&self.keyword.as_str())
    }

    pub fn each(&self, keywords: &'static [&str]) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(|child| child.is(keywords))
    }

    pub fn child(&self, keywords: &'static [&str]) -> Option<&Self> {
        self.each(keywords).next()
    }

    /// This node, or the first at any depth within it.
    pub fn find(&self, keywords: &[&str]) -> Option<&Self> {
        if self.is(keywords) { Some(self) } else { self.children.iter().find_map(|child| child.find(keywords)) }
    }

    /// The size, in metres or radians, of the unit that it states for itself or for its first axis.
    pub fn unit(&self) -> Option<f64> {
        let own = self.child(&["UNIT", "LENGTHUNIT", "ANGLEUNIT", "SCALEUNIT"]);
        own.map_or_else(|| self.child(&["AXIS"])?.unit(), |unit| unit.number(1))
    }

    pub fn epsg(&self) -> Option<u32> {
        self.each(&["AUTHORITY", "ID"]).find(|node| node.name() == "epsg")?.text(1).parse().ok()
    }
}
