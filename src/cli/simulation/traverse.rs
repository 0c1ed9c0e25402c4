//! `hopmap traverse`.

use std::path::PathBuf;
use std::process::ExitCode;

use crate::cli::progress::Progress;
use crate::cli::{Settings, one_of, print, print_json};
use crate::data::site::Method;
use crate::error::Result;
use crate::pipeline::{Event, Observer};
use crate::traverse::study::{Journey, Sensing};
use crate::traverse::tables::{outcome, tally_table};
use crate::traverse::{TraverseRequest, traverse};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  hopmap traverse plain -o out
  hopmap traverse boulders -o out --sensing truth --seeds 100")]
pub struct Arguments {
    /// plain, steps, boulders, another built-in scene, or a scene file
    scene: String,
    /// The output folder
    #[arg(short, long, value_name = "OUT")]
    out: PathBuf,
    /// How the hopper learns the ground
    #[arg(long, value_enum, default_value_t = Sensing::Images)]
    sensing: Sensing,
    /// Travel by this method; may be repeated [default: the pipeline's first by images, all of its methods by truth]
    #[arg(long = "method", value_name = "METHOD", value_parser = one_of(&Method::ALL, |it| it.name().into()))]
    methods: Vec<Method>,
    /// The number of worlds, counting up from the scene's seed
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    seeds: u32,
    /// Give up after this many hops
    #[arg(long, value_name = "HOPS", default_value_t = 25, value_parser = clap::value_parser!(u16).range(1..))]
    max_hops: u16,
    /// Coming to rest this near the goal is arriving [default: half of hopper.max_hop_m]
    #[arg(long, value_name = "METRES")]
    goal_radius: Option<f64>,
    #[command(flatten)]
    settings: Settings,
    /// Print all journeys as JSON
    #[arg(long)]
    json: bool,
}

/// The pipeline runs again after every hop, and mostly finds its earlier work.
struct NewsOnly(Progress);

impl Observer for NewsOnly {
    fn tell(&self, event: Event) {
        if !matches!(event, Event::Reused { .. }) {
            self.0.tell(event);
        }
    }
}

pub fn run(arguments: Arguments) -> Result<ExitCode> {
    let Arguments { scene, out, sensing, methods, seeds, max_hops, goal_radius, settings, json } = arguments;
    let Settings { pipeline, overrides } = settings;
    let (max_hops, goal_radius_m) = (max_hops.into(), goal_radius);
    let request = TraverseRequest { scene, pipeline, out, overrides, sensing, methods, seeds, max_hops, goal_radius_m };
    let news = NewsOnly(Progress::new());
    news.0.begin("travelling".into());
    let on_journey = |journey: &Journey| {
        let cause = journey.cause.as_ref().map(|cause| format!(": {cause}")).unwrap_or_default();
        news.0.line(&format!("seed {}, {}{cause}", journey.seed, outcome(journey)));
    };
    let study = traverse(&request, &news, &on_journey)?;
    drop(news);
    if json {
        print_json(&study)?;
    } else {
        print(&format!("{}\nJourneys and picture: {}", tally_table(&study.tallies).aligned(), request.out.display()))?;
    }
    Ok(ExitCode::SUCCESS)
}
