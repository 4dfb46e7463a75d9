"""The search must work in an installation that cannot be written to."""

import pytest
from numba.core.caching import _CacheLocator

from theatreplan.optimizer.search import kernel


def double(number):
    return 2 * number


def test_without_a_writable_folder_the_search_is_compiled_all_the_same_with_a_warning(monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr(_CacheLocator, "ensure_cache_path", refuse)
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR"):
        compiled = kernel._compile_and_keep(double)
    assert compiled(21) == 42
