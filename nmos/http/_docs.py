"""The OpenAPI document and its pages, with their scripts served from here and not from a CDN."""

from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_redoc_html, get_swagger_ui_html, get_swagger_ui_oauth2_redirect_html
from fastapi.staticfiles import StaticFiles

from ._json import JsonResponse
from ._router import Router

_FILES = "/static-offline-docs"


def docs_router(app: FastAPI) -> Router:
    """All are ordinary routes, so the application's dependencies guard them too."""
    routes, files = Router(include_in_schema=False), StaticFiles(packages=[("fastapi_offline", "static")])
    if not app.openapi_url:
        return routes

    async def document(request: Request) -> Response:
        content, root = app.openapi(), _root(request)
        servers = content.get("servers", [])
        if root and app.root_path_in_servers and all(each["url"] != root for each in servers):
            content = content | {"servers": [{"url": root}, *servers]}
        return JsonResponse(content)

    async def swagger(request: Request) -> Response:
        root, redirect = _root(request), app.swagger_ui_oauth2_redirect_url
        return get_swagger_ui_html(
            openapi_url=f"{root}{app.openapi_url}",
            title=f"{app.title} - Swagger UI",
            swagger_js_url=f"{root}{_FILES}/swagger-ui-bundle.js",
            swagger_css_url=f"{root}{_FILES}/swagger-ui.css",
            swagger_favicon_url=f"{root}{_FILES}/favicon.png",
            oauth2_redirect_url=redirect and root + redirect,
            init_oauth=app.swagger_ui_init_oauth,
            swagger_ui_parameters=app.swagger_ui_parameters,
        )

    async def signed_in() -> Response:
        return get_swagger_ui_oauth2_redirect_html()

    async def redoc(request: Request) -> Response:
        root = _root(request)
        return get_redoc_html(
            openapi_url=f"{root}{app.openapi_url}",
            title=f"{app.title} - ReDoc",
            redoc_js_url=f"{root}{_FILES}/redoc.standalone.js",
            redoc_favicon_url=f"{root}{_FILES}/favicon.png",
            with_google_fonts=False,
        )

    async def file(name: str, request: Request) -> Response:
        return await files.get_response(name, request.scope)

    routes.add_api_route(app.openapi_url, document)
    routes.add_api_route(f"{_FILES}/{{name}}", file)
    if app.docs_url:
        routes.add_api_route(app.docs_url, swagger)
        if app.swagger_ui_oauth2_redirect_url:
            routes.add_api_route(app.swagger_ui_oauth2_redirect_url, signed_in)
    if app.redoc_url:
        routes.add_api_route(app.redoc_url, redoc)
    return routes


def _root(request: Request) -> str:
    return str(request.scope.get("root_path", "")).rstrip("/")
