-- chorgen for Neovim 0.11 or later. Copy this file to ~/.config/nvim/plugin/chorgen.lua.

vim.filetype.add({ extension = { chor = "chor" } })

vim.lsp.config("chorgen", { cmd = { "chorgen", "lsp" }, filetypes = { "chor" }, root_markers = { "chorgen.toml" } })
vim.lsp.enable("chorgen")

vim.api.nvim_create_autocmd("FileType", {
  pattern = "chor",
  callback = function()
    vim.bo.commentstring = "// %s"
    vim.bo.expandtab = true
    vim.bo.shiftwidth = 4
  end,
})
