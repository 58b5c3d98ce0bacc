//! Lays boxes and arrows out in layers. An arrow's label is a box in a layer of its own, so nothing overlaps it.

use super::{Canvas, Label, MARGIN};
use crate::diagram::{Network, Shape};

const BETWEEN_LAYERS: usize = 28;
const BETWEEN_BOXES: usize = 16;

/// A node, an arrow's label, or the room that an arrow needs on its way through a layer.
#[derive(Default)]
struct Item {
    label: Label,
    layer: usize,
    above: Vec<usize>,
    middle: usize,
}

/// Each node stands below all earlier ones that it shares an arrow with. Odd layers are kept for labels.
fn nodes(network: &Network) -> Vec<Item> {
    let mut items: Vec<Item> =
        network.nodes.iter().map(|(text, _)| Item { label: Label::new(text), ..Item::default() }).collect();
    let mut pairs: Vec<(usize, usize)> = network.edges.iter().map(|(from, to, _)| (*from.max(to), *from.min(to))).collect();
    pairs.sort();
    for (later, earlier) in pairs.into_iter().filter(|(later, earlier)| later != earlier) {
        items[later].layer = items[later].layer.max(items[earlier].layer + 2);
    }
    items
}

/// Adds an arrow's items, and returns its way from the upper node to the lower.
fn route(items: &mut Vec<Item>, (from, to, text): &(usize, usize, String)) -> Vec<usize> {
    let (upper, lower) = (*from.min(to), *from.max(to));
    let (first, mut way) = (items[upper].layer + 1, vec![upper]);
    for layer in first..items[lower].layer.max(first + 1) {
        let label = if layer == first { Label::new(text) } else { Label::default() };
        items.push(Item { label, layer, above: vec![way[way.len() - 1]], middle: 0 });
        way.push(items.len() - 1);
    }
    if upper != lower {
        items[lower].above.push(way[way.len() - 1]);
    }
    way.push(lower);
    way
}

/// Orders each layer by what stands above it, centres it, and returns the width.
fn place(items: &mut [Item], layers: &mut [Vec<usize>]) -> usize {
    let room =
        |items: &[Item], layer: &[usize]| layer.iter().map(|item| items[*item].label.width() + BETWEEN_BOXES).sum::<usize>();
    let width = layers.iter().map(|layer| room(items, layer)).max().unwrap_or(0) + 2 * MARGIN;
    for layer in layers {
        layer.sort_by_key(|item| {
            items[*item].above.iter().map(|above| items[*above].middle).sum::<usize>() / items[*item].above.len().max(1)
        });
        let mut left = (width - room(items, layer)) / 2;
        for item in layer {
            let taken = items[*item].label.width() + BETWEEN_BOXES;
            items[*item].middle = left + taken / 2;
            left += taken;
        }
    }
    width
}

pub fn network(network: &Network) -> String {
    let mut items = nodes(network);
    let ways: Vec<Vec<usize>> = network.edges.iter().map(|edge| route(&mut items, edge)).collect();
    let mut layers = vec![Vec::new(); items.iter().map(|item| item.layer + 1).max().unwrap_or(0)];
    items.iter().enumerate().for_each(|(position, item)| layers[item.layer].push(position));
    let width = place(&mut items, &mut layers);
    let heights: Vec<usize> =
        layers.iter().map(|layer| layer.iter().map(|item| items[*item].label.height()).max().unwrap_or(0)).collect();
    let tops: Vec<usize> =
        heights.iter().scan(MARGIN, |y, height| Some(std::mem::replace(y, *y + height + BETWEEN_LAYERS))).collect();

    let mut canvas = Canvas::default();
    // Arrows meet a box at the side from which they come, so that their tips stay apart.
    let meeting = |node: &Item, towards: &Item| {
        let reach = node.label.width() / 2 - 8;
        (node.middle * 3 + towards.middle).div_ceil(4).clamp(node.middle - reach, node.middle + reach)
    };
    for (way, (from, to, _)) in ways.iter().zip(&network.edges) {
        let (upper, lower, between) = (&items[way[0]], &items[way[way.len() - 1]], &way[1..way.len() - 1]);
        let (first, last, foot) =
            (&items[between[0]], &items[between[between.len() - 1]], tops[upper.layer] + upper.label.height());
        let mut points = vec![(meeting(upper, first), foot)];
        if from == to {
            points.extend([
                (first.middle - 8, tops[first.layer]),
                (first.middle + 8, tops[first.layer]),
                (points[0].0 + 8, foot),
            ]);
        } else {
            let through = |item: &Item| [(item.middle, tops[item.layer]), (item.middle, tops[item.layer] + heights[item.layer])];
            points.extend(
                between.iter().flat_map(|item| through(&items[*item])).chain([(meeting(lower, last), tops[lower.layer])]),
            );
        }
        if from > to {
            points.reverse();
        }
        canvas.path("arrow", &points);
        canvas.label("paper", (first.middle, tops[first.layer]), 0, &first.label);
    }
    for (item, (_, shape)) in items.iter().zip(&network.nodes) {
        let (class, radius) = if *shape == Shape::Round { ("note", 12) } else { ("party", 4) };
        canvas.label(class, (item.middle, tops[item.layer]), radius, &item.label);
    }
    canvas.finish(width, tops.last().zip(heights.last()).map_or(0, |(top, height)| top + height) + MARGIN)
}
