//! The control queue: task management and subscriptions (virtio 1.2, 5.6.6.2).

use virtio_bindings::virtio_scsi as sys;
use zerocopy::IntoBytes;
use zerocopy::little_endian::U32;

use super::chain::Chain;
use super::device::Device;
use super::rings::{QueueIndex, Rings};
use super::tasks::Task;
use super::wire::{
    Address, MEDIA_CHANGE, NotificationRequest, NotificationResponse, ResponseCode, TaskManagement,
};
use crate::bus::TargetId;
use crate::disc::Buffer;
use crate::drive::{Flush, Reset, TaskId};

/// Each request begins with its type.
const BODY_OFFSET: usize = size_of::<U32>();

/// Beyond this, a function is rejected.
const MAX_WAITING: usize = 256;

/// What the answer to a task management function waits for.
#[derive(Default)]
struct Awaited {
    /// Those that have changed a disc, and so cannot be cut short.
    tasks: Vec<TaskId>,
    flushes: Vec<Flush>,
}

struct Function {
    chain: Chain,
    request: TaskManagement,
    code: ResponseCode,
    awaited: Awaited,
}

/// The functions that have been carried out, but not yet answered.
#[derive(Default)]
pub(super) struct WaitingManagement(Vec<Function>);

impl WaitingManagement {
    pub(super) fn is_waiting(&self) -> bool {
        !self.0.is_empty()
    }
}

impl Device {
    pub(super) fn serve_control(&mut self, chain: Chain) {
        let kind = chain.readable(0).read_object::<U32>().filter(|_| chain.defect.is_none());
        match kind.map(U32::get) {
            Some(sys::VIRTIO_SCSI_T_TMF) => self.serve_task_management(chain),
            Some(sys::VIRTIO_SCSI_T_AN_QUERY) => self.serve_notification(chain, false),
            Some(sys::VIRTIO_SCSI_T_AN_SUBSCRIBE) => self.serve_notification(chain, true),
            _ => {
                log::warn!("refused a control request: {}", chain.defect.unwrap_or("unknown type"));
                answer(chain, &[ResponseCode::Failure as u8], &mut self.rings);
            }
        }
    }

    fn serve_task_management(&mut self, chain: Chain) {
        // The function may name a command that was sent before it, but is still in its queue.
        QueueIndex::requests().for_each(|queue| self.catch_up(queue));

        let request = chain.readable(BODY_OFFSET).read_object::<TaskManagement>();
        let Some(request) = request.filter(|_| chain.writable(0).len() > 0) else {
            return answer(chain, &[ResponseCode::Failure as u8], &mut self.rings);
        };
        let mut awaited = Awaited::default();
        let code = match self.management.0.len() {
            MAX_WAITING.. => ResponseCode::FunctionRejected,
            _ => self.manage_tasks(&request, &mut awaited).unwrap_or_else(|refusal| refusal),
        };
        self.management.0.push(Function { chain, request, code, awaited });
        self.follow_up();
    }

    pub(super) fn answer_management(&mut self) {
        let is_over = |Function { awaited, .. }: &mut Function| {
            awaited.tasks.iter().all(|&task| self.tasks.get(task).is_none())
                && awaited.flushes.iter().all(|flush| flush.peek().is_some())
        };
        let ended: Vec<Function> = self.management.0.extract_if(.., is_over).collect();
        for Function { chain, request, code, .. } in ended {
            self.trace_management(&request, code);
            // The guest must see the commands end first.
            self.rings.notify_guest();
            answer(chain, &[code as u8], &mut self.rings);
        }
    }

    fn manage_tasks(
        &mut self,
        request: &TaskManagement,
        awaited: &mut Awaited,
    ) -> Result<ResponseCode, ResponseCode> {
        let function = request.function.get();
        let target = match function {
            sys::VIRTIO_SCSI_T_TMF_I_T_NEXUS_RESET => {
                request.address.target_on(&self.bus).ok_or(ResponseCode::BadTarget)?
            }
            _ => self.logical_unit(&request.address)?,
        };
        let is_in_set = |task: &Task| task.target == target;
        let is_named = |task: &Task| is_in_set(task) && task.tag == request.tag.get();
        let query =
            |found: bool| if found { ResponseCode::FunctionSucceeded } else { ResponseCode::Ok };
        *awaited = match function {
            sys::VIRTIO_SCSI_T_TMF_ABORT_TASK => {
                Awaited { tasks: self.cancel(is_named, ResponseCode::Aborted), flushes: Vec::new() }
            }
            sys::VIRTIO_SCSI_T_TMF_ABORT_TASK_SET | sys::VIRTIO_SCSI_T_TMF_CLEAR_TASK_SET => {
                self.reset(target, Reset::Device)
            }
            sys::VIRTIO_SCSI_T_TMF_LOGICAL_UNIT_RESET => self.reset(target, Reset::LogicalUnit),
            sys::VIRTIO_SCSI_T_TMF_I_T_NEXUS_RESET => self.reset(target, Reset::Nexus),
            sys::VIRTIO_SCSI_T_TMF_QUERY_TASK => {
                return Ok(query(self.tasks.iter().any(is_named)));
            }
            sys::VIRTIO_SCSI_T_TMF_QUERY_TASK_SET => {
                return Ok(query(self.tasks.iter().any(is_in_set)));
            }
            // CLEAR ACA is among these, as no command can set up that state.
            _ => return Err(ResponseCode::FunctionRejected),
        };
        Ok(ResponseCode::Ok)
    }

    /// The answer waits for the flush, so that no command succeeds before its failure is known.
    fn reset(&mut self, target: TargetId, reset: Reset) -> Awaited {
        let code = if reset == Reset::Device { ResponseCode::Aborted } else { ResponseCode::Reset };
        let tasks = self.cancel(|task| task.target == target, code);
        let flushes = self.bus.with(target, |drive, now| {
            drive.reset(reset, now);
            drive.take_flushes()
        });
        self.bus.flush_in_background(target, flushes.clone());
        Awaited { tasks, flushes }
    }

    fn serve_notification(&mut self, chain: Chain, is_subscription: bool) {
        let request = chain.readable(BODY_OFFSET).read_object::<NotificationRequest>();
        let result = request.ok_or(ResponseCode::Failure).and_then(|request| {
            let target = self.logical_unit(&request.address)?;
            let events = request.events.get() & MEDIA_CHANGE;
            if is_subscription {
                self.notifications.subscribe(target, events != 0);
            }
            Ok(events)
        });
        let response = NotificationResponse {
            events: result.unwrap_or(0).into(),
            code: result.err().unwrap_or(ResponseCode::Ok) as u8,
        };
        answer(chain, response.as_bytes(), &mut self.rings);
    }

    fn logical_unit(&self, address: &Address) -> Result<TargetId, ResponseCode> {
        let target = address.target_on(&self.bus).ok_or(ResponseCode::BadTarget)?;
        if address.is_lun_0() { Ok(target) } else { Err(ResponseCode::IncorrectLun) }
    }
}

/// A chain with no room for the answer goes back untouched.
fn answer(chain: Chain, bytes: &[u8], rings: &mut Rings) {
    let bytes = if chain.writable(0).len() < bytes.len() { &[] } else { bytes };
    chain.writable(0).write(0, bytes);
    rings.push_used(chain, bytes.len());
}
