static NOTES: std::sync::Mutex<Vec<String>> = std::sync::Mutex::new(Vec::new());

impl back::Back for Logic {
    async fn reserve(&self, _: &Context, panics: bool) -> Result<i64> {
        assert!(!panics, "a panic in a method");
        Err("out of stock".into())
    }

    async fn note(&self, _: &Context, line: String) -> Result<()> {
        NOTES.lock().unwrap().push(line);
        Ok(())
    }

    async fn notes(&self, _: &Context) -> Result<Vec<String>> {
        Ok(NOTES.lock().unwrap().clone())
    }
}
