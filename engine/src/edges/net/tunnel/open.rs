//! The client's end of a tunnel: TCP, perhaps a proxy, TLS, and the upgrade to WebSocket.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, lookup_host};
use tokio_rustls::TlsConnector;
use tokio_tungstenite::tungstenite::Error;
use tokio_tungstenite::{WebSocketStream, client_async_with_config};
use url::Url;

use super::{HttpProxy, Inlet, Tunnel, Tunnels, place_of, pump};
use crate::edges::access::{proxy_crypto, tunnel_crypto};
use crate::edges::net::outside::{STAGGER, interleave};

pub(super) trait Duplex: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Duplex for T {}

/// Opens `tunnel` to the web port at `web`, and carries it on a thread of its own until it ends.
pub(crate) fn open(web: Url, proxy: Option<HttpProxy>, tunnel: Arc<Tunnel>, inlet: Inlet) {
    let carried = Arc::clone(&tunnel);
    let work = async move {
        tokio::select! {
            opened = connect(&web, proxy.as_ref()) => match opened {
                Ok(socket) => pump::pump(socket, &carried, &inlet, None).await,
                Err(reason) => carried.end(reason),
            },
            () = carried.ended() => {}
        }
    };
    let thread = tokio::runtime::Builder::new_current_thread().enable_all().build().and_then(|runtime| {
        std::thread::Builder::new().name("tunnel".to_owned()).spawn(move || {
            runtime.block_on(work);
            runtime.shutdown_background();
        })
    });
    if let Err(error) = thread {
        tunnel.end(error.to_string());
    }
}

async fn connect(web: &Url, proxy: Option<&HttpProxy>) -> Result<WebSocketStream<Box<dyn Duplex>>, String> {
    let mut stream: Box<dyn Duplex> = match proxy {
        Some(proxy) => {
            let mut stream: Box<dyn Duplex> = Box::new(race(&proxy.url).await?);
            if proxy.url.scheme() == "https" {
                stream = secure(stream, &proxy.url, proxy_crypto()).await?;
            }
            proxy.connect(&mut stream, &place_of(web)).await?;
            stream
        }
        None => Box::new(race(web).await?),
    };
    let mut scheme = "ws";
    if web.scheme() == "https" {
        (stream, scheme) = (secure(stream, web, tunnel_crypto()).await?, "wss");
    }
    let request =
        format!("{scheme}://{}{}{}", web.authority(), web.path().trim_end_matches('/'), Tunnels::PATH);
    match client_async_with_config(request, stream, Some(pump::config())).await {
        Ok((socket, _)) => Ok(socket),
        Err(Error::Http(response)) => Err(format!("the web server answered {}", response.status())),
        Err(_) => Err("the web server did not open a WebSocket".to_owned()),
    }
}

/// Connects to whichever of the host's addresses answers first, as in RFC 8305.
async fn race(url: &Url) -> Result<TcpStream, String> {
    let unknown = || format!("cannot find the address of {:?}", url.host_str().unwrap_or_default());
    let found = lookup_host(place_of(url)).await.map_err(|_| unknown())?;
    let (mut waiting, mut attempts) = (interleave(found).into_iter(), FuturesUnordered::new());
    let mut failure = unknown();
    loop {
        attempts.extend(waiting.next().map(TcpStream::connect));
        let patience = if waiting.len() > 0 { STAGGER } else { Duration::MAX };
        match tokio::time::timeout(patience, attempts.next()).await {
            Ok(Some(Ok(socket))) => {
                pump::prepare(&socket);
                return Ok(socket);
            }
            Ok(Some(Err(error))) => failure = error.kind().to_string(),
            Ok(None) => return Err(failure),
            Err(_) => {}
        }
    }
}

async fn secure(stream: Box<dyn Duplex>, url: &Url, config: ClientConfig) -> Result<Box<dyn Duplex>, String> {
    let failed = |cause: &dyn std::fmt::Display| format!("TLS with {} failed ({cause})", place_of(url));
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']).to_owned();
    let name = ServerName::try_from(host).map_err(|error| failed(&error))?;
    let stream = TlsConnector::from(Arc::new(config)).connect(name, stream).await;
    Ok(Box::new(stream.map_err(|error| failed(&error))?))
}
