//! What several sessions have in common: a channel, a merged service or a server.

use super::data::INT;
use super::scope::Process;
use super::{Generator, indent};

const ASK: [&str; 2] = ["A -> Self: question(Int);", "Self -> A: answer(Int);"];
const ASK_TWO: [&str; 3] = ["A -> Self: question(Int);", "Self -> C: forward(Int);", "C -> A: answer(Int);"];

#[derive(Clone)]
pub struct Server {
    handle: String,
    holder: usize,
    protocol: usize,
    /// The served processes, with the variables that their copies begin with.
    served: Vec<Process>,
}

impl Generator {
    /// Two starts on one channel, which messages put in order.
    pub fn ordered_starts(&mut self) -> Option<()> {
        let singles = self.scope.singles();
        let earlier = self.several(singles, 2);
        let [first, second] = earlier[..] else { return None };
        let reachable = [self.scope.acquaintances(second), vec![second]].concat();
        let later = self.several(reachable, 2);
        if !self.may_use_channels() || self.scope.repeated > 0 || later.len() < 2 {
            return None;
        }
        let protocol = self.fixed_protocol(2, &ASK);
        let channel = self.new_channel(protocol);
        let session = self.start(protocol, &earlier, 0, Some(&channel));
        self.pass_around(session);
        for &member in later.iter().filter(|&&member| member != first && member != second) {
            let route = self.scope.direct(second, &[member]);
            self.line(format!("{}.0 -> {}._{route}; // orders the starts", self.name(second), self.name(member)));
        }
        let session = self.start(protocol, &later, 0, Some(&channel));
        self.pass_around(session);
        Some(())
    }

    /// Performs `ASK` or `ASK_TWO`: each party sends an `Int` to the next.
    fn pass_around(&mut self, session: usize) {
        self.close(session);
        let holders = self.scope.sessions[session].holders.clone();
        for (position, &from) in holders.iter().enumerate() {
            let to = [holders[(position + 1) % holders.len()]];
            let route = self.through(session, from, &to);
            self.send(from, &to, INT, &route);
        }
    }

    /// Two helpers on one channel. They agree up to their variables' names until a label tells them apart.
    pub fn merged_service(&mut self) -> Option<()> {
        self.may_start_processes().filter(|()| self.may_use_channels())?;
        let clients = [self.single()?, self.single()?];
        let protocol = self.fixed_protocol(2, &[ASK[0], "choice A -> Self {", "stop => {}", "go => {", ASK[1], "}", "}"]);
        let (channel, role) = (self.new_channel(protocol), self.role());
        for (client, (variable, label)) in clients.into_iter().zip([("x", "stop"), ("n", "go")]) {
            let helper = self.scope.add(Some(role), None);
            let (name, helper_name) = (self.name(client), self.name(helper));
            let members = vec![(client, name.clone()), (helper, format!("new {helper_name}: {role}"))];
            let session = self.start_with(protocol, members, Some(&channel));
            self.close(session);
            let question = self.located(client, INT);
            self.line(format!("{question} -> {helper_name}.{variable};"));
            self.line(format!("{name} -> {helper_name}[{label}];"));
            if label == "go" {
                self.line(format!("{helper_name}.new({variable}) -> {name}.part;"));
                self.digest(client, INT, "part");
            }
            self.scope.processes[helper].active = false;
        }
        Some(())
    }

    pub fn server(&mut self) -> Option<()> {
        self.may_start_processes().and(self.may_nest())?;
        let (holder, count) = (self.single()?, 1 + self.below(2));
        let children = self.spawn_children(holder, count);
        let ty = self.ty();
        self.send(holder, &children, ty, "");
        let protocol = self.fixed_protocol(1 + count, if count == 1 { &ASK } else { &ASK_TWO });
        let (handle, names) = (self.local_name("h"), self.scope.names(&children));
        self.line(format!("serve {handle}: {}({}, {names});", self.protocols[protocol].name, self.name(holder)));
        let served = children.iter().map(|&child| self.scope.processes[child].clone()).collect();
        children.iter().for_each(|&child| self.scope.processes[child].active = false);
        let server = Server { handle, holder, protocol, served };

        // No path may leave while the handle is held.
        let exits = (self.scope.results.take(), self.scope.leaves_loop.take());
        self.scope.servers.push(server.clone());
        self.statements();
        self.scope.servers.pop();
        (self.scope.results, self.scope.leaves_loop) = exits;
        self.use_up(&server);
        Some(())
    }

    pub fn use_clone(&mut self) -> Option<()> {
        self.may_start_processes()?;
        let original = self.pick(self.scope.servers.clone()).filter(|server| self.scope.processes[server.holder].active)?;
        let handle = self.local_name("h");
        self.line(format!("clone {} as {handle};", original.handle));
        self.use_up(&Server { handle, ..original });
        Some(())
    }

    fn use_up(&mut self, server: &Server) {
        match self.below(4) {
            0 => {
                self.uses("kill");
                self.line(format!("kill {};", server.handle));
            }
            1 => self.pass_server(server),
            _ => self.start_copies(server),
        }
    }

    fn start_copies(&mut self, server: &Server) {
        let mut members = vec![(server.holder, self.name(server.holder))];
        for served in &server.served {
            let copy = self.scope.add(served.role, Some(server.holder));
            self.scope.processes[copy].variables = served.variables.clone();
            members.push((copy, format!("new {}", self.name(copy))));
        }
        let session = self.start_with(server.protocol, members, Some(&server.handle));
        self.pass_around(session);
    }

    fn pass_server(&mut self, server: &Server) {
        self.uses("server parameter");
        let (name, holder) = (self.item_name("consult"), self.name(server.holder));
        self.line(format!("{holder}.acc = {name}({holder}, {}, {holder}.acc);", server.handle));
        let (outer_scope, outer_lines) = (std::mem::take(&mut self.scope), std::mem::take(&mut self.lines));
        let client = self.scope.add(None, None);
        self.declare_fixed(client, INT, "acc");
        let protocol = &self.protocols[server.protocol].name;
        self.line(format!("proc {name}({}, h: Server<{protocol}>, acc: Int) -> Int {{", self.name(client)));
        self.start_copies(&Server { handle: "h".to_owned(), holder: client, ..server.clone() });
        self.line(format!("return {}.acc;", self.name(client)));
        self.line("}");
        self.items.push(indent(&self.lines));
        (self.scope, self.lines) = (outer_scope, outer_lines);
    }
}
