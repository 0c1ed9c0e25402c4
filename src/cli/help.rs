//! The list of commands in `hopmap --help`, under headings. Clap itself can only give one flat list.

use clap::Command;

pub fn with_groups(program: Command, groups: &[(&str, Command)]) -> Command {
    // A style is turned on by `{style}` and off by `{style:#}`.
    let heading = *program.get_styles().get_header();
    let literal = *program.get_styles().get_literal();
    let width = program.get_subcommands().map(|command| command.get_name().len()).max().unwrap_or(0);
    let mut template = String::from("{about-with-newline}\n{usage-heading} {usage}\n");
    for (title, group) in groups {
        template += &format!("\n{heading}{title}:{heading:#}\n");
        for command in group.get_subcommands() {
            let about = command.get_about().unwrap_or_default();
            template += &format!("  {literal}{:width$}{literal:#}  {about}\n", command.get_name());
        }
    }
    program.help_template(format!("{template}\n{heading}Options:{heading:#}\n{{options}}{{after-help}}"))
}
