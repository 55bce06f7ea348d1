//! A program's serialization parameters, which may need a document from the host.

use super::host::Host;
use crate::error::{Code, Result};
use crate::program::Program;
use crate::serialize::Parameters;

impl Program {
    /// The serialization parameters that the prolog asks for. The host supplies the document of a
    /// `parameter-document` option.
    pub fn output_parameters(&self, host: &dyn Host) -> Result<Parameters> {
        let (documents, options): (Vec<_>, Vec<_>) = self
            .output_options
            .iter()
            .partition(|(name, _)| name == "parameter-document");
        let mut parameters = Parameters::default();
        if let Some((_, uri)) = documents.first() {
            let document = host.document(&self.statics.absolute(uri.trim()));
            parameters = Parameters::from_document(
                &document.map_err(|error| Code::XQST0119.error(error.message()))?,
            )?;
        }
        for (name, value) in options {
            parameters.set(name, value, &|prefix| {
                self.statics.namespace(prefix).map(str::to_owned)
            })?;
        }
        Ok(parameters)
    }
}
