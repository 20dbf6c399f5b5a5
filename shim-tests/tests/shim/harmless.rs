//! Set-ups in which a careless shim makes a working program worse.
