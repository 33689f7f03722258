//! Opens PDF files, reads their text layer and renders their pages.
