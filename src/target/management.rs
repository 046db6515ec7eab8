//! Task management (SAM-3 7), and the aborting of tasks.

use super::command::{Command, Job};
use super::task_set::{Task, TaskState};
use super::{Address, Function, FunctionResponse, Target, Transport, TransportRequest};
use crate::bus::TargetId;
use crate::bus::trace::Record;
use crate::disc::Wait;
use crate::drive::fault::TransportFailure;
use crate::drive::{Flush, Reset, TaskId};

/// Beyond this many waiting functions, a new one is rejected.
const MAX_WAITING: usize = 256;

/// What the answer to a function waits for.
#[derive(Default)]
struct Dependencies {
    /// The tasks that have changed a disc, and so cannot be cut short.
    tasks: Vec<TaskId>,
    flushes: Vec<Flush>,
}

pub(super) struct WaitingFunction<M> {
    management: M,
    function: Function,
    address: Address,
    response: FunctionResponse,
    dependencies: Dependencies,
}

impl<T: Transport> Target<T> {
    /// Carries out a function. The transport first has to submit every command that was sent before
    /// it.
    pub(crate) fn manage(
        &mut self,
        function: Function,
        address: Address,
        management: T::Management,
        transport: &mut T,
    ) {
        self.end_batch(transport);
        let result = match self.functions.len() {
            MAX_WAITING.. => Err(FunctionResponse::Rejected),
            _ => self.carry_out(function, address, transport),
        };
        let (response, dependencies) = match result {
            Ok(dependencies) => (FunctionResponse::Complete, dependencies),
            Err(response) => (response, Dependencies::default()),
        };
        self.functions.push(WaitingFunction {
            management,
            function,
            address,
            response,
            dependencies,
        });
        self.poll(transport);
    }

    /// The drive at an address, or the response for an address that has none.
    pub(crate) fn logical_unit(&self, address: Address) -> Result<TargetId, FunctionResponse> {
        let target = address.target.and_then(|number| self.bus.target(number));
        let target = target.ok_or(FunctionResponse::BadTarget)?;
        if address.lun == 0 { Ok(target) } else { Err(FunctionResponse::IncorrectLun) }
    }

    /// Returns any response other than FUNCTION COMPLETE as the error.
    fn carry_out(
        &mut self,
        function: Function,
        address: Address,
        transport: &mut T,
    ) -> Result<Dependencies, FunctionResponse> {
        let lun = if function == Function::NexusReset { 0 } else { address.lun };
        let target = self.logical_unit(Address { lun, ..address })?;
        let matches = |task: &Task<T::Request>| match function {
            Function::AbortTask { tag } | Function::QueryTask { tag } => {
                task.target == target && task.tag == tag
            }
            _ => task.target == target,
        };
        let (failure, reset) = match function {
            Function::AbortTask { .. } => (TransportFailure::Aborted, None),
            Function::AbortTaskSet | Function::ClearTaskSet => {
                (TransportFailure::Aborted, Some(Reset::Device))
            }
            Function::LogicalUnitReset => (TransportFailure::Reset, Some(Reset::LogicalUnit)),
            Function::NexusReset => (TransportFailure::Reset, Some(Reset::Nexus)),
            Function::QueryTask { .. } | Function::QueryTaskSet => {
                let is_found = self.tasks.iter().any(matches);
                return if is_found {
                    Err(FunctionResponse::Succeeded)
                } else {
                    Ok(Dependencies::default())
                };
            }
            // No command can set up an ACA condition.
            Function::ClearAca | Function::Unknown => return Err(FunctionResponse::Rejected),
        };
        let tasks = self.cancel(matches, failure, transport);
        Ok(Dependencies {
            tasks,
            flushes: reset.map_or(Vec::new(), |reset| self.reset(target, reset)),
        })
    }

    /// The answer waits for the flushes, so that no command succeeds before a failure is known.
    fn reset(&self, target: TargetId, reset: Reset) -> Vec<Flush> {
        let flushes = self.bus.with(target, |drive, now| {
            drive.reset(reset, now);
            drive.take_flushes()
        });
        self.bus.flush_in_background(target, flushes.clone());
        flushes
    }

    pub(super) fn answer_functions(&mut self, transport: &mut T) {
        let is_over =
            |WaitingFunction { dependencies, .. }: &mut WaitingFunction<T::Management>| {
                dependencies.tasks.iter().all(|&task| self.tasks.get(task).is_none())
                    && dependencies.flushes.iter().all(|flush| flush.peek().is_some())
            };
        for ended in self.functions.extract_if(.., is_over) {
            let target = ended.address.target.and_then(|number| self.bus.target(number));
            if let Some(target) = target.filter(|_| self.bus.tracer.is_on()) {
                let (function, response) = (ended.function.name(), ended.response.name());
                self.bus.tracer.record(Record::Management {
                    time: self.bus.now(),
                    target,
                    function,
                    response,
                });
            }
            transport.complete_management(ended.management, ended.response);
        }
    }

    /// Ends the chosen tasks with `failure`, unless they have just ended by themselves. A task that
    /// has changed a disc runs to completion instead, and its id is returned.
    pub(super) fn cancel(
        &mut self,
        is_chosen: impl Fn(&Task<T::Request>) -> bool,
        failure: TransportFailure,
        transport: &mut T,
    ) -> Vec<TaskId> {
        let chosen = self.tasks.select(is_chosen);
        for &(target, id) in &chosen {
            if self.tasks.get(id).is_none_or(Task::must_finish) {
                continue;
            }
            let revoked = self.workers.get(&target).and_then(|worker| worker.cancel(id));
            self.collect_from_workers(transport);
            match (self.tasks.remove(id).map(|task| task.state), revoked) {
                (Some(TaskState::InDrive(command)), _) => {
                    self.withdraw(command, failure, transport)
                }
                (Some(TaskState::Dormant(command, _)), _) | (_, Some(command)) => {
                    self.fail(command, failure, transport)
                }
                _ => {}
            }
        }
        chosen.into_iter().map(|(_, id)| id).filter(|&id| self.tasks.get(id).is_some()).collect()
    }

    /// Takes a pending command back from its drive. If it has ended meanwhile, it keeps its own
    /// status.
    pub(super) fn withdraw(
        &mut self,
        mut command: Command<T::Request>,
        failure: TransportFailure,
        transport: &mut T,
    ) {
        let ended = self
            .bus
            .with(command.target, |drive, now| drive.abort_unless_recorded(command.task, now));
        let Some(mut response) = ended else { return self.fail(command, failure, transport) };
        if response.must_finish() {
            return self.deliver(Job { command, response }, transport);
        }
        command.trace_response(&response);
        let completion = response.step(&mut command.request.data_in(), Wait::No);
        match completion {
            Some(completion) => self.complete(command, &completion, transport),
            None => self.fail(command, failure, transport),
        }
    }
}
