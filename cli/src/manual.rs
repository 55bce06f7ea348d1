//! The command `manual`, which writes what a package installs beside the binary.

use std::io;
use std::path::Path;

use clap::CommandFactory;
use clap_complete::{Shell, generate_to};

use crate::arguments::Arguments;
use crate::failure::{Failure, Outcome};

pub fn manual(folder: &Path) -> Outcome {
    let (pages, completions) = (folder.join("man/man1"), folder.join("completions"));
    let write = || -> io::Result<()> {
        std::fs::create_dir_all(&pages)?;
        std::fs::create_dir_all(&completions)?;
        for shell in [Shell::Bash, Shell::Fish, Shell::Zsh] {
            generate_to(shell, &mut Arguments::command(), "tamarack", &completions)?;
        }
        clap_mangen::generate_to(Arguments::command(), &pages)
    };
    write().map_err(|error| Failure::at(folder, error))
}
