//! What the HTML and XHTML methods know of HTML's vocabulary. Names are given in lower case.

pub(super) const XHTML_NAMESPACE: &str = "http://www.w3.org/1999/xhtml";

/// Whether HTML5 writes the elements of this namespace without a prefix.
pub(super) fn is_unprefixed(namespace: &str) -> bool {
    matches!(
        namespace,
        XHTML_NAMESPACE | "http://www.w3.org/2000/svg" | "http://www.w3.org/1998/Math/MathML"
    )
}

fn is_among(name: &str, names: &str) -> bool {
    names.split(' ').any(|known| known == name)
}

/// Whether the element has no content and no end tag.
pub(super) fn is_void(element: &str, is_html5: bool) -> bool {
    let by_version = if is_html5 {
        "keygen source track wbr"
    } else {
        "basefont frame isindex"
    };
    is_among(
        element,
        "area base br col embed hr img input link meta param",
    ) || is_among(element, by_version)
}

/// Whether whitespace beside the element's tags would show.
pub(super) fn is_inline(element: &str) -> bool {
    is_among(
        element,
        "a abbr acronym applet area audio b basefont bdi bdo big br button canvas cite code data \
         datalist del dfn em embed font i iframe img input ins kbd keygen label map mark math meter \
         noscript object output picture progress q ruby s samp select small span strike strong sub \
         sup svg template textarea time tt u var video wbr",
    )
}

/// Whether whitespace within the element is significant.
pub(super) fn is_formatted(element: &str) -> bool {
    is_among(element, "pre script style title textarea")
}

pub(super) fn is_boolean_attribute(attribute: &str) -> bool {
    is_among(
        attribute,
        "allowfullscreen async autofocus autoplay checked compact controls declare default defer \
         disabled formnovalidate hidden ismap itemscope loop multiple muted nohref noresize noshade \
         novalidate nowrap open readonly required reversed scoped seamless selected typemustmatch",
    )
}

pub(super) fn is_uri_attribute(element: &str, attribute: &str) -> bool {
    let elements = match attribute {
        "action" => "form",
        "archive" | "classid" | "data" => "object",
        "background" => "body",
        "cite" => "blockquote del ins q",
        "codebase" => "applet object",
        "datasrc" => "button div input object select span table textarea",
        "for" => "script",
        "formaction" => "button input",
        "href" => "a area base link",
        "icon" => "command",
        "longdesc" => "frame iframe img",
        "manifest" => "html",
        "name" => "a",
        "poster" => "video",
        "profile" => "head",
        "src" => "audio embed frame iframe img input script source track video",
        "usemap" => "img input object",
        _ => return false,
    };
    is_among(element, elements)
}
