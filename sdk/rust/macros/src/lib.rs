//! The `#[stage]` attribute. Use it through `rayorch-sdk`, which documents it.
//!
//! It reads the stage's inputs and outputs from a function's signature, and adds an implementation
//! of `rayorch_sdk::raw::Stage` that calls the function. The function stays callable as written.
//! A macro sees only syntax, so `Option`, `Result` and `Vec` are recognised by name.

mod ports;

use proc_macro2::TokenStream;
use quote::quote;
use syn::ext::IdentExt;
use syn::{Error, FnArg, ImplItem, Item, ItemFn, ItemImpl, LitStr, Result, ReturnType, Type};

use ports::Ports;

#[derive(Default)]
struct Options {
    name: Option<String>,
    batch: bool,
    outputs: Vec<syn::Ident>,
}

#[proc_macro_attribute]
pub fn stage(
    arguments: proc_macro::TokenStream,
    item: proc_macro::TokenStream,
) -> proc_macro::TokenStream {
    let mut options = Options::default();
    let parser = syn::meta::parser(|meta| {
        if meta.path.is_ident("name") {
            options.name = Some(meta.value()?.parse::<LitStr>()?.value());
        } else if meta.path.is_ident("batch") {
            options.batch = true;
        } else if meta.path.is_ident("outputs") {
            meta.parse_nested_meta(|output| {
                options.outputs.push(output.path.require_ident()?.clone());
                Ok(())
            })?;
        } else {
            return Err(meta.error("expected `name = \"...\"`, `batch` or `outputs(a, b)`"));
        }
        Ok(())
    });
    syn::parse_macro_input!(arguments with parser);
    let expanded = match syn::parse_macro_input!(item as Item) {
        Item::Fn(function) => from_function(function, &options),
        Item::Impl(block) => from_impl(&block, &options),
        other => Err(Error::new_spanned(other, "`#[stage]` goes on a function or an `impl` block")),
    };
    expanded.unwrap_or_else(Error::into_compile_error).into()
}

fn from_function(mut function: ItemFn, options: &Options) -> Result<TokenStream> {
    let config = take_config(&mut function)?;
    let (visibility, ident) = (&function.vis, &function.sig.ident);
    let ports = Ports::of(&function.sig, usize::from(config.is_some()), options)?;
    let (config, leading) = match config {
        Some(config) => (quote!(#config), quote!(&self.config,)),
        None => (quote!(::rayorch_sdk::__private::NoConfig), quote!()),
    };
    let name = options.name.clone().unwrap_or_else(|| ident.unraw().to_string());
    let init = quote!(Ok(Self { config: config.parse()? }));
    let implementation =
        implement(&quote!(#ident), &name, &init, &ports, &quote!(#ident), &leading);
    // Types and functions have separate namespaces, so `export!` can take the function's name.
    Ok(quote! {
        #function

        #[doc(hidden)]
        #[allow(non_camel_case_types, dead_code)]
        #visibility struct #ident { config: #config }

        #implementation
    })
}

/// Strips `#[config]` from the first parameter, and returns the type that it refers to.
fn take_config(function: &mut ItemFn) -> Result<Option<Type>> {
    let Some(FnArg::Typed(first)) = function.sig.inputs.first_mut() else { return Ok(None) };
    if first.attrs.extract_if(.., |attribute| attribute.path().is_ident("config")).count() == 0 {
        return Ok(None);
    }
    match &*first.ty {
        Type::Reference(reference) => Ok(Some((*reference.elem).clone())),
        other => Err(Error::new_spanned(other, "take the config by reference: `&Config`")),
    }
}

fn from_impl(block: &ItemImpl, options: &Options) -> Result<TokenStream> {
    let method = |name: &str| {
        block.items.iter().find_map(|item| match item {
            ImplItem::Fn(method) if method.sig.ident == name => Some(&method.sig),
            _ => None,
        })
    };
    let own_type = &block.self_ty;
    let run = method("run").filter(|run| run.receiver().is_some()).ok_or_else(|| {
        Error::new_spanned(own_type, "a stage needs a method `fn run(&mut self, INPUTS...)`")
    })?;
    let init = match method("new") {
        None => quote!(config.parse()),
        Some(new) => {
            let call = if new.inputs.is_empty() {
                quote!({
                    config.parse::<::rayorch_sdk::__private::NoConfig>()?;
                    Self::new()
                })
            } else {
                quote!(Self::new(config.parse()?))
            };
            match &new.output {
                ReturnType::Type(_, ty) if ports::inside(ty, "Result").is_some() => {
                    quote!(::core::result::Result::map_err(#call, ::rayorch_sdk::Failure::from))
                }
                _ => quote!(Ok(#call)),
            }
        }
    };
    let name = match (&options.name, ports::last_segment(own_type)) {
        (Some(name), _) => name.clone(),
        (None, Some(segment)) => snake_case(&segment.ident.to_string()),
        (None, None) => return Err(Error::new_spanned(own_type, "add `name = \"...\"`")),
    };
    let ports = Ports::of(run, 1, options)?;
    let implementation =
        implement(&quote!(#own_type), &name, &init, &ports, &quote!(Self::run), &quote!(self,));
    Ok(quote!(#block #implementation))
}

fn implement(
    own_type: &TokenStream,
    name: &str,
    init: &TokenStream,
    ports: &Ports,
    function: &TokenStream,
    leading: &TokenStream,
) -> TokenStream {
    let (signature, run) = (ports.signature(), ports.run(function, leading));
    quote! {
        #[automatically_derived]
        impl ::rayorch_sdk::raw::Stage for #own_type {
            const NAME: &'static str = #name;

            fn init(config: ::rayorch_sdk::raw::Config<'_>) -> ::rayorch_sdk::Result<Self> {
                #init
            }

            fn signature(&self) -> ::rayorch_sdk::raw::Signature {
                #signature
            }

            fn run_grains(
                &mut self,
                __batch: &[::rayorch_sdk::raw::Grain],
            ) -> ::rayorch_sdk::Result<Vec<::rayorch_sdk::raw::Outcome>> {
                #run
            }
        }
    }
}

fn snake_case(camel: &str) -> String {
    let mut snake = String::new();
    let mut after_lowercase = false;
    for letter in camel.chars() {
        if letter.is_uppercase() && after_lowercase {
            snake.push('_');
        }
        after_lowercase = !letter.is_uppercase();
        snake.extend(letter.to_lowercase());
    }
    snake
}
