-- The identifier and values of each note, as JSON by its English, so that a report can translate it.
ALTER TABLE deliveries ADD COLUMN note_identities VARCHAR DEFAULT '{}';
