//! One short handler for each milter event, and what the MTA is asked to send.

use std::{ffi::CString, sync::Arc};

use indymilter::{Actions, Callbacks, Context, EomContext, NegotiateContext, ProtoOpts, SocketInfo, Status};

use super::{Current, connection::Connection, macros};
use crate::{
    engine::Engine,
    policy::{Policy, subject::Subject},
};

pub struct Negotiated {
    /// A connection keeps the configuration that it negotiated for.
    engine: Arc<Engine>,
    options: ProtoOpts,
    /// Boxed, because indymilter's task for a connection has room for three copies of this struct.
    connection: Option<Box<Connection>>,
}

fn connection(state: &mut Option<Negotiated>) -> Option<&mut Connection> {
    state.as_mut()?.connection.as_deref_mut()
}

pub fn new(current: Current) -> Callbacks<Negotiated> {
    Callbacks::new()
        .on_negotiate(move |cx, actions, options| {
            Box::pin(negotiate(cx, current.borrow().clone(), actions, options))
        })
        .on_connect(|cx, host, socket| Box::pin(connect(cx, host, socket)))
        .on_helo(|cx, name| Box::pin(helo(cx, name)))
        .on_mail(|cx, arguments| Box::pin(mail(cx, arguments)))
        .on_rcpt(|cx, arguments| Box::pin(recipient(cx, arguments)))
        .on_header(|cx, name, value| Box::pin(header(cx, name, value)))
        .on_body(|cx, chunk| Box::pin(async move { body(cx, &chunk).await }))
        .on_eom(|cx| Box::pin(end_of_message(cx)))
        .on_abort(|cx| Box::pin(abort(cx)))
}

async fn negotiate(
    cx: &mut NegotiateContext<Negotiated>,
    engine: Arc<Engine>,
    actions: Actions,
    options: ProtoOpts,
) -> Status {
    cx.requested_opts = options & wanted_options(engine.policy());
    cx.requested_actions = actions & wanted_actions(engine.policy());
    if actions.contains(Actions::REQUEST_MACROS) {
        cx.requested_macros = macros::requests();
    }
    cx.data = Some(Negotiated { engine, options: cx.requested_opts, connection: None });
    Status::Continue
}

async fn connect(cx: &mut Context<Negotiated>, host: CString, socket: SocketInfo) -> Status {
    let Some(state) = &mut cx.data else { return Status::Continue };
    let client = macros::client(&cx.macros, &host, &socket);
    let connection = Connection::new(state.engine.clone(), state.options, client);
    state.connection.insert(Box::new(connection)).connect(&mut cx.reply).await
}

async fn helo(cx: &mut Context<Negotiated>, name: CString) -> Status {
    connection(&mut cx.data).map_or(Status::Continue, |connection| connection.helo(&name.to_string_lossy()))
}

async fn mail(cx: &mut Context<Negotiated>, arguments: Vec<CString>) -> Status {
    let Some(connection) = connection(&mut cx.data) else { return Status::Continue };
    let login = macros::login(&cx.macros);
    let queue_id = macros::queue_id(&cx.macros);
    connection.mail(macros::sender(&cx.macros, &arguments), login.as_deref(), queue_id, &mut cx.reply).await
}

async fn recipient(cx: &mut Context<Negotiated>, arguments: Vec<CString>) -> Status {
    let Some(connection) = connection(&mut cx.data) else { return Status::Continue };
    connection
        .recipient(&macros::recipient(&cx.macros, &arguments), macros::queue_id(&cx.macros), &mut cx.reply)
        .await
}

async fn header(cx: &mut Context<Negotiated>, name: CString, value: CString) -> Status {
    connection(&mut cx.data)
        .map_or(Status::Continue, |connection| connection.header(name.as_bytes(), value.as_bytes()))
}

async fn body(cx: &mut Context<Negotiated>, chunk: &[u8]) -> Status {
    let Some(connection) = connection(&mut cx.data) else { return Status::Continue };
    connection.body(chunk).await
}

async fn end_of_message(cx: &mut EomContext<Negotiated>) -> Status {
    let Some(connection) = connection(&mut cx.data) else { return Status::Continue };
    connection.end_of_message(macros::queue_id(&cx.macros), &cx.actions, &mut cx.reply).await
}

async fn abort(cx: &mut Context<Negotiated>) -> Status {
    connection(&mut cx.data).map_or(Status::Continue, Connection::abort)
}

/// Only the actions that the policy needs.
fn wanted_actions(policy: &Policy) -> Actions {
    let mut actions = Actions::QUARANTINE | Actions::REQUEST_MACROS;
    actions.set(Actions::ADD_HEADER | Actions::CHANGE_HEADER, policy.add_header);
    actions
}

/// Only the events that the policy needs.
/// Connect and HELO keep their replies: Postfix would otherwise hold these events back until MAIL FROM.
fn wanted_options(policy: &Policy) -> ProtoOpts {
    let subjects = policy.subjects();
    let headers = policy.add_header || policy.reads_messages();
    let body = subjects.iter().any(Subject::needs_body);
    let mut options = ProtoOpts::NO_DATA | ProtoOpts::NO_EOH | ProtoOpts::NO_UNKNOWN;
    options |= if headers { ProtoOpts::NOREPLY_HEADER } else { ProtoOpts::NO_HEADER };
    options |= if body { ProtoOpts::SKIP } else { ProtoOpts::NO_BODY };
    // A signature with simple canonicalization covers the space after the colon.
    options.set(ProtoOpts::LEADING_SPACE, subjects.contains(Subject::DkimDomain));
    options
}
