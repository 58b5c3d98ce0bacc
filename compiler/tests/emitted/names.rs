impl process::ProcessRole for Logic {
    async fn clone(&self, _: &Context, first: i64, second: i64) -> Result<i64> {
        Ok(first + second)
    }

    async fn as_ref(&self, _: &Context) -> Result<String> {
        Ok(String::new())
    }

    async fn into_inner(&self, _: &Context, first: i64, second: i64) -> Result<i64> {
        Ok(first + second)
    }
}
