//! `rayorch:stage/models`. A model that is not granted has no metadata and no assets.

use super::NnView;
use super::bindings::rayorch::stage::models;

impl models::Host for NnView<'_> {
    async fn metadata(&mut self, model: String, key: String) -> wasmtime::Result<Option<String>> {
        let Some(model) = self.ctx.models.get(&model).cloned() else { return Ok(None) };
        self.ctx.wait_for(model.metadata(&key)).await
    }

    async fn asset(&mut self, model: String, file: String) -> wasmtime::Result<Option<Vec<u8>>> {
        let Some(model) = self.ctx.models.get(&model).cloned() else { return Ok(None) };
        self.ctx.wait_for(model.asset(&file)).await
    }
}
