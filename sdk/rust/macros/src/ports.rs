//! Reads a stage's ports (its inputs and outputs) from a function signature, and generates the
//! code that decodes the inputs, calls the function and encodes the outputs.

use proc_macro2::{Group, Ident, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote};
use syn::ext::IdentExt;
use syn::{
    Error, FnArg, GenericArgument, Pat, PathArguments, PathSegment, Result, ReturnType, Type,
};

use crate::Options;

struct Port {
    name: String,
    ty: Type,
    optional: bool,
}

pub struct Ports {
    inputs: Vec<Port>,
    outputs: Vec<Port>,
    batch: bool,
    /// The function returns a `Result`.
    call_can_fail: bool,
    /// A batch function returns one `Result` for each Grain.
    grain_can_fail: bool,
    returns_tuple: bool,
}

impl Ports {
    /// The first `skip` parameters are `self` or the config.
    pub fn of(function: &syn::Signature, skip: usize, options: &Options) -> Result<Self> {
        let parameters = function.inputs.iter().skip(skip).enumerate();
        let inputs = parameters
            .map(|(index, parameter)| input(index, parameter, options.batch))
            .collect::<Result<Vec<_>>>()?;
        if inputs.is_empty() {
            return Err(Error::new_spanned(function, "a stage takes at least one input"));
        }

        let ReturnType::Type(_, returned) = &function.output else {
            return Err(Error::new_spanned(function, "a stage returns at least one output"));
        };
        let (returned, call_can_fail) = peel(returned, "Result");
        let (returned, grain_can_fail) =
            if options.batch { peel(element(returned)?, "Result") } else { (returned, false) };
        let (types, returns_tuple) = match returned {
            Type::Tuple(tuple) if !tuple.elems.is_empty() => (tuple.elems.iter().collect(), true),
            single => (vec![single], false),
        };
        if !options.outputs.is_empty() && options.outputs.len() != types.len() {
            let message = format!("`outputs(...)` must name the {} returned here", types.len());
            return Err(Error::new_spanned(returned, message));
        }
        let outputs = types.into_iter().enumerate().map(|(index, ty)| {
            let name = match options.outputs.get(index) {
                Some(name) => name.unraw().to_string(),
                None if returns_tuple => format!("output{index}"),
                None => "output".to_owned(),
            };
            Port { name, ty: ty.clone(), optional: false }
        });
        let (outputs, batch) = (outputs.collect(), options.batch);
        Ok(Self { inputs, outputs, batch, call_can_fail, grain_can_fail, returns_tuple })
    }

    pub fn signature(&self) -> TokenStream {
        let port = |Port { name, ty, optional }: &Port| {
            let ty = elide_lifetimes(ty.to_token_stream());
            quote!(::rayorch_sdk::raw::Port {
                name: #name.to_owned(),
                shape: ::rayorch_sdk::__private::ShapeOf::<#ty>::SHAPE,
                optional: #optional,
            })
        };
        let (inputs, outputs) = (self.inputs.iter().map(port), self.outputs.iter().map(port));
        quote! {
            #[allow(unused_imports)]
            use ::rayorch_sdk::__private::AnyShape as _;
            ::rayorch_sdk::raw::Signature { inputs: vec![#(#inputs),*], outputs: vec![#(#outputs),*] }
        }
    }

    /// The body of `run_grains`, which calls `function(leading INPUTS...)`.
    pub fn run(&self, function: &TokenStream, leading: &TokenStream) -> TokenStream {
        let glue = quote!(::rayorch_sdk::__private);
        let numbered = |prefix: &str, count: usize| -> Vec<Ident> {
            (0..count).map(|index| format_ident!("__{prefix}{index}")).collect()
        };
        let inputs = numbered("input", self.inputs.len());
        let outputs = numbered("output", self.outputs.len());
        let decoded = self
            .inputs
            .iter()
            .enumerate()
            .map(|(index, Port { name, .. })| quote!(#glue::input(__grain, #index, #name)?));
        let names = self.outputs.iter().map(|port| &port.name);
        let pattern =
            if self.returns_tuple { quote!((#(#outputs,)*)) } else { quote!(#(#outputs)*) };
        let unwrap = |can_fail: bool| can_fail.then(|| quote!(?));
        let (unwrap_call, unwrap_grain) = (unwrap(self.call_can_fail), unwrap(self.grain_can_fail));
        let encoded = quote!(Ok(vec![#(#glue::output(&#outputs, #names)?),*]));

        if !self.batch {
            return quote! {
                #glue::run_each(__batch, |__grain| {
                    let #pattern = #function(#leading #(#decoded),*) #unwrap_call;
                    #encoded
                })
            };
        }
        let columns = numbered("column", self.inputs.len());
        quote! {
            #glue::run_together(
                __batch,
                |__grain| Ok((#(#decoded,)*)),
                |__rows| {
                    #(let mut #columns = Vec::with_capacity(__rows.len());)*
                    for (#(#inputs,)*) in __rows {
                        #(#columns.push(#inputs);)*
                    }
                    let __results = #function(#leading #(#columns),*) #unwrap_call;
                    Ok(__results)
                },
                |__result| {
                    let #pattern = __result #unwrap_grain;
                    #encoded
                },
            )
        }
    }
}

fn input(index: usize, parameter: &FnArg, batch: bool) -> Result<Port> {
    let FnArg::Typed(parameter) = parameter else {
        return Err(Error::new_spanned(parameter, "put `#[stage]` on the `impl` block"));
    };
    let name = match &*parameter.pat {
        Pat::Ident(pattern) => pattern.ident.unraw().to_string().trim_start_matches('_').to_owned(),
        _ => format!("input{index}"),
    };
    let (ty, optional) =
        peel(if batch { element(&parameter.ty)? } else { &parameter.ty }, "Option");
    Ok(Port { name, ty: ty.clone(), optional })
}

fn element(ty: &Type) -> Result<&Type> {
    inside(ty, "Vec").ok_or_else(|| {
        Error::new_spanned(ty, "a batch stage takes and returns `Vec`s, an element for each Grain")
    })
}

fn peel<'a>(ty: &'a Type, wrapper: &str) -> (&'a Type, bool) {
    inside(ty, wrapper).map_or((ty, false), |inner| (inner, true))
}

/// The `T` of `wrapper<T, ...>`.
pub fn inside<'a>(ty: &'a Type, wrapper: &str) -> Option<&'a Type> {
    let segment = last_segment(ty).filter(|segment| segment.ident == wrapper)?;
    let PathArguments::AngleBracketed(arguments) = &segment.arguments else { return None };
    match arguments.args.first()? {
        GenericArgument::Type(inner) => Some(inner),
        _ => None,
    }
}

pub fn last_segment(ty: &Type) -> Option<&PathSegment> {
    match ty {
        Type::Path(path) => path.path.segments.last(),
        Type::Group(group) => last_segment(&group.elem),
        _ => None,
    }
}

/// Replaces each lifetime with `'_`, because the function's lifetime parameters are not in scope in
/// the generated `signature` method.
fn elide_lifetimes(tokens: TokenStream) -> TokenStream {
    let mut after_quote = false;
    let elide = |token| {
        let is_lifetime = after_quote;
        after_quote = matches!(&token, TokenTree::Punct(mark) if mark.as_char() == '\'');
        match token {
            TokenTree::Ident(name) if is_lifetime => Ident::new("_", name.span()).into(),
            TokenTree::Group(group) => {
                Group::new(group.delimiter(), elide_lifetimes(group.stream())).into()
            }
            other => other,
        }
    };
    tokens.into_iter().map(elide).collect()
}
