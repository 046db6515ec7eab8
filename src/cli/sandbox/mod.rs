//! Confines the backend. docs/security.md says to what.

mod calls;
mod files;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

pub(super) use calls::Stage;
pub(super) use files::Grants;

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Arguments {
    /// Let the backend use only this folder, and those of its initial images and outputs. May be
    /// repeated
    #[arg(long, value_name = "FOLDER", help_heading = "The sandbox")]
    sandbox_folder: Vec<PathBuf>,
    /// Turn off the sandbox (seccomp and Landlock)
    #[arg(long, conflicts_with = "sandbox_folder", help_heading = "The sandbox")]
    no_sandbox: bool,
}

pub(super) struct Sandbox {
    /// `None` if it is turned off.
    grants: Option<Grants>,
    are_folders_named: bool,
    descriptor_limit: Option<u64>,
}

impl Arguments {
    /// `is_told_paths` says that files will be named after the start.
    pub(super) fn plan(&self, mut grants: Grants, is_told_paths: bool) -> Result<Sandbox> {
        for folder in &self.sandbox_folder {
            ensure!(folder.is_dir(), "--sandbox-folder {folder:?} is no folder; check the path");
            grants.use_folder(folder);
        }
        let are_folders_named = !self.sandbox_folder.is_empty();
        if is_told_paths && !are_folders_named {
            grants.use_all_but_system();
        }
        let needs_descriptors = !(self.no_sandbox || are_folders_named || is_told_paths);
        let descriptor_limit = needs_descriptors.then(super::process::open_file_limit);
        Ok(Sandbox {
            grants: (!self.no_sandbox).then_some(grants),
            are_folders_named,
            descriptor_limit,
        })
    }
}

impl Sandbox {
    pub(super) fn grant(&mut self, add: impl Fn(&mut Grants)) {
        self.grants.iter_mut().for_each(add);
    }

    /// The limit on descriptors, if clients have to open files for the backend. That is so when
    /// it can open only its first images.
    pub(super) fn descriptor_limit(&self) -> Option<u64> {
        self.descriptor_limit
    }

    /// Binds this thread, and those that it starts from now on.
    pub(super) fn restrict_files(&self) -> Result<()> {
        let Some(grants) = &self.grants else { return Ok(()) };
        if !grants.enforce().context("cannot set up Landlock; try --no-sandbox")? {
            ensure!(
                !self.are_folders_named,
                "this kernel has no Landlock, which --sandbox-folder needs; turn it on, or drop the option"
            );
            log::info!("this kernel has no Landlock, so the sandbox does not restrict files");
        }
        Ok(())
    }

    /// Binds every thread.
    pub(super) fn restrict_calls(&self, stage: Stage) -> Result<()> {
        match &self.grants {
            Some(grants) => calls::allow_only(stage, grants.has_network())
                .context("cannot set up seccomp; try --no-sandbox"),
            None => Ok(()),
        }
    }
}
