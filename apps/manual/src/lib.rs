//! The `manual` command, which writes a program's man pages and shell completions from its arguments.

use std::path::{Path, PathBuf};
use std::{fs, io};

use clap::{Command, CommandFactory, ValueHint};
use clap_complete::{Generator, Shell};

/// Where each shell looks, under a folder such as `/usr/share`.
const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions"),
    (Shell::Fish, "fish/vendor_completions.d"),
    (Shell::Zsh, "zsh/site-functions"),
];

#[derive(Debug, clap::Args)]
pub struct Manual {
    /// Where man and the shells look for them, such as ~/.local/share
    #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
    folder: PathBuf,
}

impl Manual {
    pub fn write<Cli: CommandFactory>(&self) -> anyhow::Result<()> {
        write(Cli::command(), &self.folder).map_err(|error| {
            anyhow::anyhow!("cannot write in {}: {error}; give another folder", self.folder.display())
        })
    }
}

fn write(mut program: Command, share: &Path) -> io::Result<()> {
    let folder = |name| {
        let folder = share.join(name);
        fs::create_dir_all(&folder).map(|()| folder)
    };
    clap_mangen::generate_to(program.clone(), folder("man/man1")?)?;
    let name = program.get_name().to_owned();
    for (shell, place) in COMPLETIONS {
        // Into memory first, since the generators panic when a write fails.
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut program, &name, &mut script);
        fs::write(folder(place)?.join(shell.file_name(&name)), script)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(clap::Parser)]
    #[command(name = "tool")]
    enum Tool {
        Serve {
            #[arg(long)]
            listen: u16,
        },
    }

    #[test]
    fn a_subcommands_option_is_in_its_man_page_and_in_each_shells_completions() {
        let share = tempfile::tempdir().unwrap();
        Manual { folder: share.path().to_owned() }.write::<Tool>().unwrap();
        for file in [
            "man/man1/tool-serve.1",
            "bash-completion/completions/tool.bash",
            "fish/vendor_completions.d/tool.fish",
            "zsh/site-functions/_tool",
        ] {
            assert!(fs::read_to_string(share.path().join(file)).unwrap().contains("listen"), "{file}");
        }
    }

    #[test]
    fn a_folder_that_cannot_be_made_is_named() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let error = Manual { folder: file.path().to_owned() }.write::<Tool>().unwrap_err();
        assert!(error.to_string().contains(file.path().to_str().unwrap()), "{error}");
    }
}
