import subprocess
import sys
import textwrap


def test_thread_limits_hold_inside_and_are_restored_in_any_order():
    script = """
        from threadpoolctl import threadpool_info, threadpool_limits
        from lqmanifolds.linalg.threads import one_thread, product_threads_for

        def threads():
            return sorted(p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas")

        threadpool_limits(2)
        before = threads()
        small, large = one_thread(), product_threads_for(1000)
        small.__enter__(), large.__enter__()
        assert set(threads()) <= {1}
        small.__exit__(None, None, None)
        assert threads() == [1] * (len(before) - 1) + before[-1:]
        large.__exit__(None, None, None)
        assert threads() == before
    """
    # This process already holds one thread for the whole test.
    done = subprocess.run([sys.executable, "-c", textwrap.dedent(script)], capture_output=True)
    assert done.returncode == 0, done.stderr
