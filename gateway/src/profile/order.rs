//! Puts things that depend on each other in order, and finds the loops that prevent it.

/// `needs[n]` lists what `n` depends on. Returns all that is in no loop and behind none, each after
/// what it needs.
pub(super) fn sorted(needs: &[Vec<usize>]) -> Vec<usize> {
    let users = reversed(needs);
    let mut waiting: Vec<usize> = needs.iter().map(Vec::len).collect();
    // The lowest ready index goes first, so that the order of the profile is kept where it can be.
    let mut order = Vec::with_capacity(needs.len());
    let mut ready: std::collections::BinaryHeap<_> =
        (0..needs.len()).filter(|&n| waiting[n] == 0).map(std::cmp::Reverse).collect();
    while let Some(std::cmp::Reverse(next)) = ready.pop() {
        order.push(next);
        for &user in &users[next] {
            waiting[user] -= 1;
            if waiting[user] == 0 {
                ready.push(std::cmp::Reverse(user));
            }
        }
    }
    order
}

fn reversed(needs: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let mut users = vec![Vec::new(); needs.len()];
    for (user, needed) in needs.iter().enumerate() {
        for &need in needed {
            users[need].push(user);
        }
    }
    users
}

/// Loops that share no member, each in the direction of its needs. `order` is what [`sorted`] gave.
pub(super) fn loops(needs: &[Vec<usize>], order: &[usize]) -> Vec<Vec<usize>> {
    let mut is_sorted = vec![false; needs.len()];
    for &n in order {
        is_sorted[n] = true;
    }
    let mut seen = is_sorted.clone();
    let mut loops = Vec::new();
    for start in 0..needs.len() {
        // Whatever is unsorted needs something unsorted, so each walk ends on ground already trodden.
        let (mut path, mut at) = (Vec::new(), start);
        while !std::mem::replace(&mut seen[at], true) {
            path.push(at);
            at = needs[at].iter().copied().find(|&need| !is_sorted[need]).unwrap_or(at);
        }
        loops.extend(path.iter().position(|&n| n == at).map(|first| path.split_off(first)));
    }
    loops
}

/// All that is in any loop of two or more, by Kosaraju's search for strongly connected components.
pub(super) fn in_loops(needs: &[Vec<usize>]) -> Vec<usize> {
    let mut finished = Vec::with_capacity(needs.len());
    let mut seen = vec![false; needs.len()];
    for start in 0..needs.len() {
        search(needs, start, &mut seen, &mut finished);
    }
    let users = reversed(needs);
    let mut found = Vec::new();
    seen.fill(false);
    for &start in finished.iter().rev() {
        let before = found.len();
        search(&users, start, &mut seen, &mut found);
        if found.len() == before + 1 {
            found.pop();
        }
    }
    found
}

/// Depth first. Adds each that was not `seen` to `finished`, after all that it leads to.
fn search(edges: &[Vec<usize>], start: usize, seen: &mut [bool], finished: &mut Vec<usize>) {
    if std::mem::replace(&mut seen[start], true) {
        return;
    }
    let mut path = vec![(start, edges[start].iter())];
    while let Some((at, ahead)) = path.last_mut() {
        match ahead.find(|&&next| !seen[next]) {
            Some(&next) => {
                seen[next] = true;
                path.push((next, edges[next].iter()));
            }
            None => {
                finished.push(*at);
                path.pop();
            }
        }
    }
}

/// "a ← b ← a", cut short if it is long.
pub(super) fn describe<'a>(members: &[usize], name: impl Fn(usize) -> &'a str) -> String {
    let mut names: Vec<&str> = members.iter().take(20).map(|&n| name(n)).collect();
    names.extend((members.len() > 20).then_some("…"));
    names.push(names[0]);
    format!("a loop that passes through no device: {}", names.join(" <- "))
}
