//! The Modbus-TCP server.

mod connections;
mod registers;
mod request;
mod service;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use self::connections::{Activity, Connections};
use crate::plant::Handle;

/// Transaction, protocol, length and unit.
const HEADER: usize = 7;
const LONGEST_PDU: usize = 253;
const READ_BUFFER: usize = 2048;

/// Serves on a thread of its own, so that a large REST reply delays no poll.
pub fn start(listener: std::net::TcpListener, plant: Handle, max_connections: usize) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let listener = {
        let _entered = runtime.enter();
        TcpListener::from_std(listener)?
    };
    let serve = move || runtime.block_on(accept(listener, plant, Connections::new(max_connections)));
    std::thread::Builder::new().name("modbus".to_owned()).spawn(serve).map(drop)
}

async fn accept(listener: TcpListener, plant: Handle, mut connections: Connections) {
    let mut is_failing = false;
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => {
                is_failing = false;
                let (plant, origin) = (plant.clone(), format!("Modbus client {}", peer.ip()).into());
                connections.add(peer, |activity| async move {
                    if let Err(error) = converse(stream, &plant, &origin, &activity).await {
                        tracing::debug!("modbus: closed the connection from {peer}: {error}");
                    }
                });
                // Lets the newcomer speak, and a closed connection free its descriptor, before the next.
                tokio::task::yield_now().await;
            }
            Err(error) => {
                if !std::mem::replace(&mut is_failing, true) {
                    tracing::warn!("modbus: cannot accept connections for now: {error}");
                }
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

/// Answers requests in their order. All replies to one read go out in one write.
async fn converse(
    mut stream: TcpStream,
    plant: &Handle,
    origin: &Arc<str>,
    activity: &Activity,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let (mut input, mut filled, mut output) = (vec![0; READ_BUFFER], 0, Vec::new());
    loop {
        match stream.read(&mut input[filled..]).await? {
            0 => return Ok(()),
            read => filled += read,
        }
        let mut rest = &input[..filled];
        let outcome = loop {
            let (header, pdu) = match split_frame(&mut rest) {
                Ok(Some(frame)) => frame,
                other => break other.map(drop),
            };
            let start = output.len();
            output.extend_from_slice(header);
            service::answer(plant, origin, header[6], pdu, &mut output).await;
            let length = (output.len() - start - 6) as u16;
            output[start + 4..start + 6].copy_from_slice(&length.to_be_bytes());
        };
        let used = filled - rest.len();
        input.copy_within(used..filled, 0);
        filled -= used;
        if !output.is_empty() {
            activity.touch();
            stream.write_all(&output).await?;
            output.clear();
        }
        outcome?;
    }
}

type Frame<'a> = (&'a [u8; HEADER], &'a [u8]);

/// Takes the header and the PDU of the first frame off `bytes`, if all of it is there.
fn split_frame<'a>(bytes: &mut &'a [u8]) -> io::Result<Option<Frame<'a>>> {
    let Some((header, rest)) = bytes.split_first_chunk::<HEADER>() else { return Ok(None) };
    let length = usize::from(u16::from_be_bytes([header[4], header[5]]));
    // There is no finding the next frame in a stream that is not Modbus.
    if header[2..4] != [0, 0] || !(2..=LONGEST_PDU + 1).contains(&length) {
        return Err(io::Error::new(io::ErrorKind::InvalidData, "this is not Modbus-TCP"));
    }
    let Some((pdu, rest)) = rest.split_at_checked(length - 1) else { return Ok(None) };
    *bytes = rest;
    Ok(Some((header, pdu)))
}
