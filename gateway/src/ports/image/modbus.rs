//! The image in the registers of a PLC.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use interbus::{Area, Exchange};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_modbus::client::{self, Client};
use tokio_modbus::{Request, Response, Slave};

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

pub struct ModbusImage {
    master: ModbusMaster,
    connection: Connection,
    exchange: Option<Pin<Box<dyn Future<Output = (Connection, Exchanged)>>>>,
}

impl ModbusImage {
    pub fn new(master: ModbusMaster) -> Self {
        Self { master, connection: None, exchange: None }
    }
}

impl ImagePort for ModbusImage {
    fn start(&mut self, exchange: Exchange) {
        let (master, mut connection) = (self.master.clone(), self.connection.take());
        self.exchange = Some(Box::pin(async move {
            let result = master.exchange(&mut connection, exchange).await;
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
    async fn exchange(&self, connection: &mut Connection, exchange: Exchange) -> Exchanged {
        for (at, words) in exchange.writes {
            let what = format!("write {} holding registers from {}", words.len(), at.word);
            self.call(connection, Request::WriteMultipleRegisters(at.word as u16, words.into()), &what)
                .await?;
        }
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
        let mut open = match connection.take() {
            Some(open) => open,
            None => self
                .connect()
                .await
                .map_err(|error| format!("cannot reach the master at {address}: {error}"))?,
        };
        let reply = match timeout(self.timeout, open.call(request)).await {
            Ok(Ok(reply)) => reply,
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
