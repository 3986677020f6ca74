"""The application: files → named views → a `Result` → a folder and a page. The method never imports it."""
