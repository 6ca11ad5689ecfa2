//! What faces the index: the options that come in, and the reports that go out.

pub(super) mod report;
pub(super) mod settings;
