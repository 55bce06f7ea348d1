<shelf id="s1" xmlns:x="urn:example:x"><size>0.1</size><shelf id="s2"><size>0.2</size><shelf id="s3"><size>1e16</size></shelf></shelf><size>0.3</size><x:note>top</x:note><!--5--></shelf>
