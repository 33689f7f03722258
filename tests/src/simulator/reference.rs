//! The reference evaluator: the flow's outcome rules, written as plainly as possible.
//!
//! It evaluates one input, one step at a time, with no scheduling or batching. Each Port is a
//! [`Column`] that maps an Entity's path (its ordinals from the input down) to its [`Item`]. It
//! shares no code with the scheduler that it checks.

use std::collections::{BTreeMap, HashMap};

use serde_json::Value;

use super::stage::{Behaviour, behave};
use crate::program::{Node, Program};

#[derive(Clone, Debug, PartialEq)]
pub enum Item {
    Present(Value),
    Dropped,
    /// Failed or suppressed. The rules treat both alike.
    Lost,
    /// Depends on timing. A group failure stops the siblings that have not yet committed, and this
    /// Item comes from such a sibling.
    Racy,
}

type Path = Vec<u32>;
pub type Column = BTreeMap<Path, Item>;

pub struct Reference {
    /// Each Port's Domain and Items.
    ports: HashMap<String, (usize, Column)>,
    /// For each Domain: its parent Domain, and the lists that were expanded to make it.
    domains: Vec<(usize, Column)>,
    hazards: u32,
}

impl Reference {
    pub fn evaluate(program: &Program, input: &[Value], hazards: u32) -> Self {
        let source = |(name, value): (&String, &Value)| {
            (name.clone(), (0, Column::from([(Path::new(), Item::Present(value.clone()))])))
        };
        let ports = program.sources.iter().zip(input).map(source).collect();
        let mut reference = Self { ports, domains: vec![(0, Column::new())], hazards };
        for node in &program.nodes {
            let (domain, columns) = reference.node(node);
            let columns = columns.into_iter().map(|column| (domain, column));
            reference.ports.extend(node.out.iter().cloned().zip(columns));
        }
        reference
    }

    /// What a sink on `port` gets: its rows, or else why it has none.
    pub fn output(&self, port: &str) -> Result<Vec<(Path, Value)>, Item> {
        let (mut domain, column) = self.ports[port].clone();
        let (mut all, mut top): (Vec<_>, _) = (column.values().collect(), &column);
        while domain > 0 {
            (domain, top) = (self.domains[domain].0, &self.domains[domain].1);
            all.extend(top.values());
        }
        match worst(all) {
            Some(item @ (Item::Lost | Item::Racy)) => return Err(item),
            _ if top[&Path::new()] == Item::Dropped => return Err(Item::Dropped),
            _ => {}
        }
        Ok(column
            .iter()
            .filter_map(|(path, item)| Some((path.clone(), item.value()?.clone())))
            .collect())
    }

    fn node(&mut self, node: &Node) -> (usize, Vec<Column>) {
        let (domain, first) = self.ports[&node.inputs[0]].clone();
        let at = |port: &String, path: &Path| &self.ports[port].1[path];
        let map = |column: &Column, rule: &dyn Fn(&Path, &Item) -> Item| -> Column {
            column.iter().map(|(path, item)| (path.clone(), rule(path, item))).collect()
        };
        match node.op.as_str() {
            "call" => (domain, self.call(node, &first)),
            "tolerate" => {
                let rule = |_: &Path, item: &Item| {
                    if *item == Item::Lost { Item::Dropped } else { item.clone() }
                };
                (domain, vec![map(&first, &rule)])
            }
            "filter" => {
                let rule = |path: &Path, item: &Item| {
                    let mask = at(node.mask.as_ref().unwrap(), path);
                    let keep = mask.value() == Some(&Value::Bool(true));
                    worst([item, mask]).unwrap_or(if keep { item.clone() } else { Item::Dropped })
                };
                (domain, vec![map(&first, &rule)])
            }
            "broadcast" => {
                let (domain, like) = &self.ports[node.like.as_ref().unwrap()];
                let depth = first.keys().next().map_or(0, Vec::len);
                (*domain, vec![map(like, &|path, _| first[&path[..depth]].clone())])
            }
            "reduce" => {
                let (parent, lists) = &self.domains[domain];
                let members = node.members.as_ref().unwrap_or(&node.inputs[0]);
                let reduce = |port| {
                    map(lists, &|path, list| {
                        reduce(path, list, |child| [members, port].map(|port| at(port, child)))
                    })
                };
                (*parent, node.inputs.iter().map(reduce).collect())
            }
            _ => {
                let columns =
                    node.inputs.iter().map(|port| children(&self.ports[port].1)).collect();
                self.domains.push((domain, first));
                (self.domains.len() - 1, columns)
            }
        }
    }

    fn call(&self, node: &Node, like: &Column) -> Vec<Column> {
        let (mut column, mut barriers) = (Column::new(), Vec::new());
        for path in like.keys() {
            let inputs = node.inputs.iter().enumerate().map(|(position, port)| {
                match &self.ports[port].1[path] {
                    Item::Dropped if node.optional.contains(&position) => {
                        Item::Present(Value::Null)
                    }
                    item => item.clone(),
                }
            });
            let inputs: Vec<_> = inputs.collect();
            let arguments = || inputs.iter().filter_map(Item::value).cloned().collect();
            let blocked = worst(&inputs);
            let behaviour =
                blocked.is_none().then(|| behave(&node.stage, arguments(), self.hazards));
            let may_bar = blocked == Some(Item::Racy) && node.stage.group > 0;
            if may_bar || behaviour == Some(Behaviour::GroupFailure) {
                barriers.extend(path.split_last().map(|(_, parent)| parent));
            }
            let item = match behaviour {
                Some(Behaviour::Values(values)) => Item::Present(Value::Array(values)),
                _ => blocked.unwrap_or(Item::Lost),
            };
            column.insert(path.clone(), item);
        }
        let output = |j: usize| {
            let pick = |(path, item): (&Path, &Item)| {
                let barred = barriers.iter().any(|parent| path.starts_with(parent));
                let item = match item {
                    Item::Present(_) | Item::Dropped if barred => Item::Racy,
                    Item::Present(values) => Item::Present(values[j].clone()),
                    other => other.clone(),
                };
                (path.clone(), item)
            };
            column.iter().map(pick).collect()
        };
        (0..node.out.len()).map(output).collect()
    }
}

impl Item {
    fn value(&self) -> Option<&Value> {
        match self {
            Item::Present(value) => Some(value),
            _ => None,
        }
    }
}

/// The worst outcome among `items`: lost, then racy, then dropped. `None` if all are present.
fn worst<'a>(items: impl IntoIterator<Item = &'a Item>) -> Option<Item> {
    let items: Vec<_> = items.into_iter().collect();
    [Item::Lost, Item::Racy, Item::Dropped].into_iter().find(|bad| items.contains(&bad))
}

fn child_paths<'a>(parent: &'a Path, list: &'a Item) -> impl Iterator<Item = (Path, &'a Value)> {
    let elements = list.value().and_then(Value::as_array).into_iter().flatten();
    (0..).zip(elements).map(|(ordinal, value)| ([&parent[..], &[ordinal]].concat(), value))
}

fn children(lists: &Column) -> Column {
    let children = lists.iter().flat_map(|(path, list)| child_paths(path, list));
    children.map(|(path, value)| (path, Item::Present(value.clone()))).collect()
}

fn reduce<'a>(
    parent: &Path,
    list: &Item,
    member_and_value: impl Fn(&Path) -> [&'a Item; 2],
) -> Item {
    let kept = child_paths(parent, list).filter_map(|(child, _)| match member_and_value(&child) {
        [Item::Dropped, _] => None,
        [Item::Present(_), Item::Dropped] => Some(&Item::Lost),
        [Item::Present(_), value] => Some(value),
        [member, _] => Some(member),
    });
    let kept: Vec<_> = kept.collect();
    worst(kept.iter().copied().chain([list])).unwrap_or_else(|| {
        Item::Present(kept.iter().filter_map(|item| item.value()).cloned().collect())
    })
}
