" Highlights choreographies in Neovim and Vim. Copy this file to ~/.config/nvim/syntax/chor.vim.

if exists("b:current_syntax")
  finish
endif

syntax keyword chorItem use struct enum const fn role protocol channel proc entry accept endpoint input
syntax keyword chorControl if else match either or while loop for in break continue return choice branch try within with
syntax keyword chorVerb start new extern via spawns introduces delegates to links as by direct hole frame serve clone kill correlate undo
syntax keyword chorConstant true false None Some Ok Err
syntax match chorType /\<\u\w*/
syntax match chorNumber /\<\d[0-9_]*\(\.\d\+\([eE][+-]\=\d\+\)\=\|ms\|[smhd]\)\=\>/
syntax match chorArrow /[-=]>/
" Keywords are contextual: after a dot or in a selection, the word is a name.
syntax match chorName /\.\l\w*\|\[\h\w*\]/
syntax region chorAttribute start="#\[" end="\]" contains=chorString,chorNumber,chorComment
syntax region chorString start=/"/ skip=/\\./ end=/"/
syntax match chorComment "//.*$" contains=@Spell
syntax region chorComment start="/\*" end="\*/" contains=@Spell

highlight default link chorItem Keyword
highlight default link chorControl Conditional
highlight default link chorVerb Statement
highlight default link chorConstant Constant
highlight default link chorType Type
highlight default link chorNumber Number
highlight default link chorArrow Operator
highlight default link chorAttribute PreProc
highlight default link chorString String
highlight default link chorComment Comment

let b:current_syntax = "chor"
