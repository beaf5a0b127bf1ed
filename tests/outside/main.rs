//! The real binary, through its sockets, files and signals.
#![allow(clippy::unwrap_used, reason = "the helpers of tests fail by panicking too")]

mod access;
mod adapters;
mod attention;
mod br2003;
mod client;
mod command_line;
mod daemon;
mod history;
mod interbus;
mod interbus_plc;
mod modbus;
mod modbus_map;
mod modbus_rtu;
mod plc;
mod pnet;
mod pty;
mod qpr;
mod released;
mod reload;
mod remote;
mod rest;
mod revisions;
mod scenarios;
mod shadow;
mod state;

/// With `tags`, `links` and `modbus` left to each test.
const RACK: &str = "version: 1
buses: { can: { protocol: br-can, socketcan: nosuchcan } }
devices:
  rack: { type: EX470, bus: can, node: 1, modules: [{ type: AF101, slots: [AI351, AO352] }, DM435] }
";
