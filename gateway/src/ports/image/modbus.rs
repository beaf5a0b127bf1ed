//! The image in the registers of a PLC.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_modbus::client::{self, Client};
use tokio_modbus::{Request, Response, Slave};
use word_image::{Area, Exchange, Place};

use super::{Exchanged, ImagePort};

#[derive(Clone, Debug, PartialEq)]
pub struct ModbusMaster {
    /// A host and a port.
    pub address: String,
    pub unit: u8,
    /// For connecting, and for each request.
    pub timeout: Duration,
}

type Connection = Option<client::Context>;
type UnderWay = Pin<Box<dyn Future<Output = (Connection, Exchanged)>>>;
/// The writes of an exchange that have not been sent.
type Unsent = Rc<RefCell<VecDeque<(Place, Vec<u16>)>>>;

pub struct ModbusImage {
    master: ModbusMaster,
    unsent: Unsent,
    connection: Connection,
    exchange: Option<UnderWay>,
}

impl ModbusImage {
    pub fn new(master: ModbusMaster) -> Self {
        Self { master, unsent: Unsent::default(), connection: None, exchange: None }
    }
}

impl ImagePort for ModbusImage {
    fn amend(&mut self, at: Place, words: &[u16]) {
        for (from, block) in self.unsent.borrow_mut().iter_mut() {
            let Some(skipped) = at.word.checked_sub(from.word) else { continue };
            for (old, new) in block.iter_mut().skip(skipped as usize).zip(words) {
                *old = *new;
            }
        }
    }

    fn start(&mut self, mut exchange: Exchange) {
        self.unsent = Rc::new(RefCell::new(std::mem::take(&mut exchange.writes).into()));
        let unsent = self.unsent.clone();
        let (master, mut connection) = (self.master.clone(), self.connection.take());
        self.exchange = Some(Box::pin(async move {
            let result = master.exchange(&mut connection, &unsent, exchange).await;
            (connection, result)
        }));
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Option<Exchanged> {
        let Poll::Ready((connection, result)) = self.exchange.as_mut()?.as_mut().poll(cx) else {
            return None;
        };
        (self.connection, self.exchange) = (connection, None);
        Some(result)
    }
}

impl ModbusMaster {
    async fn exchange(&self, connection: &mut Connection, unsent: &Unsent, exchange: Exchange) -> Exchanged {
        let mut refusal = None;
        while unsent.borrow().len() > usize::from(refusal.is_some() && exchange.has_heartbeat) {
            // Connecting takes time, in which a write may be withdrawn.
            self.open(connection).await?;
            let Some((at, words)) = unsent.borrow_mut().pop_front() else { break };
            let what = format!("write {} holding registers from {}", words.len(), at.word);
            match self
                .call(connection, Request::WriteMultipleRegisters(at.word as u16, words.into()), &what)
                .await
            {
                Err(reason) if connection.is_none() => return Err(reason),
                result => refusal = refusal.or(result.err()),
            }
        }
        refusal.map_or(Ok(()), Err)?;

        let mut blocks = Vec::new();
        for (at, len) in exchange.reads {
            let (request, table) = match at.area {
                Area::Input => (Request::ReadInputRegisters(at.word as u16, len as u16), "input"),
                Area::Holding => (Request::ReadHoldingRegisters(at.word as u16, len as u16), "holding"),
            };
            blocks.push(
                match self
                    .call(connection, request, &format!("read {len} {table} registers from {}", at.word))
                    .await?
                {
                    Response::ReadInputRegisters(words) | Response::ReadHoldingRegisters(words)
                        if words.len() == len as usize =>
                    {
                        words
                    }
                    _ => {
                        return Err(format!(
                            "the master at {} has not sent the {len} registers that were asked for",
                            self.address
                        ));
                    }
                },
            );
        }
        Ok(blocks)
    }

    /// After a timeout the connection is dropped, as a late reply would be taken for the next one.
    async fn call(
        &self,
        connection: &mut Connection,
        request: Request<'_>,
        what: &str,
    ) -> Result<Response, String> {
        let address = &self.address;
        self.open(connection).await?;
        let mut open = connection.take().ok_or("not connected")?;
        let reply = match timeout(self.timeout, open.call(request)).await {
            Ok(Ok(reply)) => reply,
            // At the end of the stream the client reports whatever errno happens to hold.
            Ok(Err(tokio_modbus::Error::Transport(error))) if error.raw_os_error().is_some() => {
                return Err(format!("the master at {address} has closed the connection"));
            }
            Ok(Err(error)) => {
                return Err(format!("the connection to the master at {address} has failed: {error}"));
            }
            Err(_) => return Err(format!("the master at {address} does not answer")),
        };
        *connection = Some(open);
        reply.map_err(|code| {
            let fix = "check `unit` and the addresses in the profile";
            format!(
                "the master at {address} refuses to {what}: exception {:02X} ({code}); {fix}",
                u8::from(code)
            )
        })
    }

    async fn open(&self, connection: &mut Connection) -> Result<(), String> {
        if connection.is_none() {
            *connection = Some(
                self.connect()
                    .await
                    .map_err(|error| format!("cannot reach the master at {}: {error}", self.address))?,
            );
        }
        Ok(())
    }

    async fn connect(&self) -> std::io::Result<client::Context> {
        let stream = timeout(self.timeout, TcpStream::connect(&self.address))
            .await
            .map_err(|_| std::io::ErrorKind::TimedOut)??;
        stream.set_nodelay(true)?;
        // Without this the kernel would go on sending a write that has been given up.
        socket2::SockRef::from(&stream).set_linger(Some(Duration::ZERO))?;
        Ok(client::tcp::attach_slave(stream, Slave(self.unit)))
    }
}
