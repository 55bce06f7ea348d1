//! What a server offers to browsers and to `curl`: the console's files, and the API as JSON.

mod api;
mod json;
mod load;
mod pages;
mod parameters;
mod relay;
mod repeats;

pub use api::with_api;
pub use pages::with_pages;
